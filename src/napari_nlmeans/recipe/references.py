"""The titles and DOIs of the papers that methods and kinds of noise cite."""

from __future__ import annotations

_PAPERS: dict[str, tuple[str, str | None]] = {
    "Achddou, Gousseau and Ladjal (2021)": (
        "Synthetic images as a regularity prior for image restoration neural networks",
        None,
    ),
    "Buades, Coll and Morel (2005)": ("A non-local algorithm for image denoising", "10.1109/CVPR.2005.38"),
    "Chambolle (2004)": (
        "An algorithm for total variation minimization and applications",
        "10.1023/B:JMIV.0000011325.36760.1e",
    ),
    "Coupé, Manjón, Robles and Collins (2012)": (
        "Adaptive multiresolution non-local means filter for three-dimensional magnetic resonance image denoising",
        "10.1049/iet-ipr.2011.0161",
    ),
    "Dabov, Foi, Katkovnik and Egiazarian (2007)": (
        "Image denoising by sparse 3-D transform-domain collaborative filtering",
        "10.1109/TIP.2007.901238",
    ),
    "Darbon, Cunha, Chan, Osher and Jensen (2008)": (
        "Fast nonlocal filtering applied to electron cryomicroscopy",
        "10.1109/ISBI.2008.4541250",
    ),
    "Donoho (1995)": ("De-noising by soft-thresholding", "10.1109/18.382009"),
    "Foi, Trimeche, Katkovnik and Egiazarian (2008)": (
        "Practical Poissonian-Gaussian noise modeling and fitting for single-image raw-data",
        "10.1109/TIP.2008.2001399",
    ),
    "Gavish and Donoho (2017)": ("Optimal shrinkage of singular values", "10.1109/TIT.2017.2653801"),
    "Ghosh and Chaudhury (2016)": ("Fast separable nonlocal means", "10.1117/1.JEI.25.2.023026"),
    "Gudbjartsson and Patz (1995)": ("The Rician distribution of noisy MRI data", "10.1002/mrm.1910340618"),
    "Herbreteau and Kervrann (2022)": (
        "Towards a unified view of unsupervised non-local methods for image denoising: the NL-Ridge approach",
        "10.1109/ICIP46576.2022.9897992",
    ),
    "Ma, Zhang and Zhang (2025)": (
        "Two stages non-local means algorithm based on wavelet transform",
        "10.2298/TSCI2503015M",
    ),
    "Perona and Malik (1990)": ("Scale-space and edge detection using anisotropic diffusion", "10.1109/34.56205"),
    "Ramani, Blu and Unser (2008)": (
        "Monte-Carlo SURE: a black-box optimization of regularization parameters for general denoising algorithms",
        "10.1109/TIP.2008.2001404",
    ),
    "Ronneberger, Fischer and Brox (2015)": (
        "U-Net: convolutional networks for biomedical image segmentation",
        "10.1007/978-3-319-24574-4_28",
    ),
    "Rudin, Osher and Fatemi (1992)": (
        "Nonlinear total variation based noise removal algorithms",
        "10.1016/0167-2789(92)90242-F",
    ),
    "Tomasi and Manduchi (1998)": ("Bilateral filtering for gray and color images", "10.1109/ICCV.1998.710815"),
    "Veraart, Novikov, Christiaens, Ades-aron, Sijbers and Fieremans (2016)": (
        "Denoising of diffusion MRI using random matrix theory",
        "10.1016/j.neuroimage.2016.08.016",
    ),
    "Wu, Tracey, Natarajan and Noonan (2013)": ("Probabilistic non-local means", "10.1109/LSP.2013.2263135"),
    "Xing et al. (2020)": ("Asymptotic non-local means image denoising algorithm", None),
}


def references_in(citation: str) -> dict[str, str]:
    """Each full reference, by its label. A citation is "Authors (year), source", with semicolons between several."""
    references = {}
    for paper in filter(None, citation.split("; ")):
        authors, _, source = paper.partition("), ")
        label = f"{authors})"
        title, doi = _PAPERS.get(label, (None, None))
        parts = (label, title, source.partition(", doi:")[0], doi and f"https://doi.org/{doi}")
        references[label] = ". ".join(filter(None, parts))
    return references
