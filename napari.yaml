name: napari-nlmeans
display_name: NL-Means
