# A denoiser, estimator or metric needs a command, a widget and a menu entry. Its panel is built from its description.
name: napari-nlmeans
display_name: NL-Means
categories: [Image Processing, Measurement, IO]
contributions:
  commands:
    - id: napari-nlmeans.denoise
      title: Denoise
      python_name: napari_nlmeans.plugin.panels.denoise:DenoisePanel
    - id: napari-nlmeans.check
      title: Check intensities
      python_name: napari_nlmeans.plugin.panels.check:CheckPanel
    - id: napari-nlmeans.compare
      title: Compare methods
      python_name: napari_nlmeans.plugin.panels.compare:ComparePanel
    - id: napari-nlmeans.tune
      title: Tune the strength
      python_name: napari_nlmeans.plugin.panels.tune:TunePanel
    - id: napari-nlmeans.explain
      title: Explain a pixel
      python_name: napari_nlmeans.plugin.panels.explain:ExplainPanel
    - id: napari-nlmeans.batch
      title: Denoise files (batch)
      python_name: napari_nlmeans.plugin.panels.batch:BatchPanel
    - id: napari-nlmeans.add_noise
      title: Add noise
      python_name: napari_nlmeans.plugin.panels.add_noise:AddNoisePanel
    - id: napari-nlmeans.denoiser_auto
      title: "Filter: Automatic"
      python_name: napari_nlmeans.plugin.panels:denoiser_auto
    - id: napari-nlmeans.denoiser_nlm
      title: "Filter: Non-local means"
      python_name: napari_nlmeans.plugin.panels:denoiser_nlm
    - id: napari-nlmeans.denoiser_nlm_direct
      title: "Filter: Non-local means, direct"
      python_name: napari_nlmeans.plugin.panels:denoiser_nlm_direct
    - id: napari-nlmeans.denoiser_asymptotic
      title: "Filter: Asymptotic NLM"
      python_name: napari_nlmeans.plugin.panels:denoiser_asymptotic
    - id: napari-nlmeans.denoiser_collaborative
      title: "Filter: Collaborative"
      python_name: napari_nlmeans.plugin.panels:denoiser_collaborative
    - id: napari-nlmeans.denoiser_learned
      title: "Filter: Learned"
      python_name: napari_nlmeans.plugin.panels:denoiser_learned
    - id: napari-nlmeans.denoiser_low_rank
      title: "Filter: Low rank"
      python_name: napari_nlmeans.plugin.panels:denoiser_low_rank
    - id: napari-nlmeans.denoiser_multiresolution
      title: "Filter: Multiresolution NLM"
      python_name: napari_nlmeans.plugin.panels:denoiser_multiresolution
    - id: napari-nlmeans.denoiser_probabilistic
      title: "Filter: Probabilistic NLM"
      python_name: napari_nlmeans.plugin.panels:denoiser_probabilistic
    - id: napari-nlmeans.denoiser_separable
      title: "Filter: Separable NLM"
      python_name: napari_nlmeans.plugin.panels:denoiser_separable
    - id: napari-nlmeans.denoiser_two_stage
      title: "Filter: Two-stage wavelet NLM"
      python_name: napari_nlmeans.plugin.panels:denoiser_two_stage
    - id: napari-nlmeans.denoiser_bilateral
      title: "Filter: Bilateral"
      python_name: napari_nlmeans.plugin.panels:denoiser_bilateral
    - id: napari-nlmeans.denoiser_diffusion
      title: "Filter: Anisotropic diffusion"
      python_name: napari_nlmeans.plugin.panels:denoiser_diffusion
    - id: napari-nlmeans.denoiser_gaussian
      title: "Filter: Gaussian blur"
      python_name: napari_nlmeans.plugin.panels:denoiser_gaussian
    - id: napari-nlmeans.denoiser_mean
      title: "Filter: Mean"
      python_name: napari_nlmeans.plugin.panels:denoiser_mean
    - id: napari-nlmeans.denoiser_median
      title: "Filter: Median"
      python_name: napari_nlmeans.plugin.panels:denoiser_median
    - id: napari-nlmeans.denoiser_tv
      title: "Filter: Total variation"
      python_name: napari_nlmeans.plugin.panels:denoiser_tv
    - id: napari-nlmeans.denoiser_wavelet
      title: "Filter: Wavelet shrinkage"
      python_name: napari_nlmeans.plugin.panels:denoiser_wavelet
    - id: napari-nlmeans.noise_model
      title: Noise model
      python_name: napari_nlmeans.plugin.panels.noise_model:NoiseModelPanel
    - id: napari-nlmeans.estimator_weak_texture
      title: "Noise level: Weak texture"
      python_name: napari_nlmeans.plugin.panels:estimator_weak_texture
    - id: napari-nlmeans.estimator_wavelet
      title: "Noise level: Wavelet"
      python_name: napari_nlmeans.plugin.panels:estimator_wavelet
    - id: napari-nlmeans.estimator_laplacian
      title: "Noise level: Laplacian"
      python_name: napari_nlmeans.plugin.panels:estimator_laplacian
    - id: napari-nlmeans.estimator_block
      title: "Noise level: Flattest blocks"
      python_name: napari_nlmeans.plugin.panels:estimator_block
    - id: napari-nlmeans.metric_mse
      title: "Quality: MSE"
      python_name: napari_nlmeans.plugin.panels:metric_mse
    - id: napari-nlmeans.metric_psnr
      title: "Quality: PSNR"
      python_name: napari_nlmeans.plugin.panels:metric_psnr
    - id: napari-nlmeans.metric_ssim
      title: "Quality: SSIM"
      python_name: napari_nlmeans.plugin.panels:metric_ssim
    - id: napari-nlmeans.method_noise
      title: "Quality: Method noise"
      python_name: napari_nlmeans.plugin.panels.metric:MethodNoisePanel
    - id: napari-nlmeans.read
      title: Open an image with its axes and pixel sizes
      python_name: napari_nlmeans.plugin.layers.files:get_reader
    - id: napari-nlmeans.write
      title: Save an image with its axes, pixel sizes and recipe
      python_name: napari_nlmeans.plugin.layers.files:write
    - id: napari-nlmeans.sample_cells
      title: Noisy cells (2-D)
      python_name: napari_nlmeans.plugin.sample_data:cells
    - id: napari-nlmeans.sample_z_stack
      title: Noisy z-stack
      python_name: napari_nlmeans.plugin.sample_data:z_stack
    - id: napari-nlmeans.sample_time_lapse
      title: Noisy time-lapse
      python_name: napari_nlmeans.plugin.sample_data:time_lapse
    - id: napari-nlmeans.sample_spots
      title: Faint spots (2-D)
      python_name: napari_nlmeans.plugin.sample_data:spots
    - id: napari-nlmeans.sample_calcium
      title: Calcium movie
      python_name: napari_nlmeans.plugin.sample_data:calcium
    - id: napari-nlmeans.sample_two_channels
      title: Two-channel z-stack
      python_name: napari_nlmeans.plugin.sample_data:two_channels

  widgets:
    - {command: napari-nlmeans.denoise, display_name: Denoise}
    - {command: napari-nlmeans.check, display_name: Check intensities}
    - {command: napari-nlmeans.compare, display_name: Compare methods}
    - {command: napari-nlmeans.tune, display_name: Tune the strength}
    - {command: napari-nlmeans.explain, display_name: Explain a pixel}
    - {command: napari-nlmeans.batch, display_name: Denoise files (batch)}
    - {command: napari-nlmeans.add_noise, display_name: Add noise}
    - {command: napari-nlmeans.denoiser_auto, display_name: "Filter: Automatic"}
    - {command: napari-nlmeans.denoiser_nlm, display_name: "Filter: Non-local means"}
    - {command: napari-nlmeans.denoiser_nlm_direct, display_name: "Filter: Non-local means, direct"}
    - {command: napari-nlmeans.denoiser_asymptotic, display_name: "Filter: Asymptotic NLM"}
    - {command: napari-nlmeans.denoiser_collaborative, display_name: "Filter: Collaborative"}
    - {command: napari-nlmeans.denoiser_low_rank, display_name: "Filter: Low rank"}
    - {command: napari-nlmeans.denoiser_multiresolution, display_name: "Filter: Multiresolution NLM"}
    - {command: napari-nlmeans.denoiser_probabilistic, display_name: "Filter: Probabilistic NLM"}
    - {command: napari-nlmeans.denoiser_separable, display_name: "Filter: Separable NLM"}
    - {command: napari-nlmeans.denoiser_two_stage, display_name: "Filter: Two-stage wavelet NLM"}
    - {command: napari-nlmeans.denoiser_learned, display_name: "Filter: Learned"}
    - {command: napari-nlmeans.denoiser_bilateral, display_name: "Filter: Bilateral"}
    - {command: napari-nlmeans.denoiser_diffusion, display_name: "Filter: Anisotropic diffusion"}
    - {command: napari-nlmeans.denoiser_gaussian, display_name: "Filter: Gaussian blur"}
    - {command: napari-nlmeans.denoiser_mean, display_name: "Filter: Mean"}
    - {command: napari-nlmeans.denoiser_median, display_name: "Filter: Median"}
    - {command: napari-nlmeans.denoiser_tv, display_name: "Filter: Total variation"}
    - {command: napari-nlmeans.denoiser_wavelet, display_name: "Filter: Wavelet shrinkage"}
    - {command: napari-nlmeans.noise_model, display_name: Noise model}
    - {command: napari-nlmeans.estimator_weak_texture, display_name: "Noise level: Weak texture"}
    - {command: napari-nlmeans.estimator_wavelet, display_name: "Noise level: Wavelet"}
    - {command: napari-nlmeans.estimator_laplacian, display_name: "Noise level: Laplacian"}
    - {command: napari-nlmeans.estimator_block, display_name: "Noise level: Flattest blocks"}
    - {command: napari-nlmeans.metric_mse, display_name: "Quality: MSE"}
    - {command: napari-nlmeans.metric_psnr, display_name: "Quality: PSNR"}
    - {command: napari-nlmeans.metric_ssim, display_name: "Quality: SSIM"}
    - {command: napari-nlmeans.method_noise, display_name: "Quality: Method noise"}

  submenus:
    - {id: nlmeans_workbench, label: Denoising workbench}
    - {id: nlmeans_nlm_family, label: Non-local means methods}
    - {id: nlmeans_baselines, label: Classic denoising filters}
    - {id: nlmeans_noise, label: Noise}
    - {id: nlmeans_quality, label: Image quality}

  menus:
    napari/layers/filter:
      - command: napari-nlmeans.denoise
      - submenu: nlmeans_workbench
      - submenu: nlmeans_nlm_family
      - submenu: nlmeans_baselines
    napari/layers/measure:
      - submenu: nlmeans_noise
      - submenu: nlmeans_quality
    nlmeans_workbench:
      - command: napari-nlmeans.compare
      - command: napari-nlmeans.tune
      - command: napari-nlmeans.explain
      - command: napari-nlmeans.batch
      - command: napari-nlmeans.add_noise
    nlmeans_nlm_family:
      - command: napari-nlmeans.denoiser_auto
      - command: napari-nlmeans.denoiser_nlm
      - command: napari-nlmeans.denoiser_nlm_direct
      - command: napari-nlmeans.denoiser_asymptotic
      - command: napari-nlmeans.denoiser_collaborative
      - command: napari-nlmeans.denoiser_low_rank
      - command: napari-nlmeans.denoiser_multiresolution
      - command: napari-nlmeans.denoiser_probabilistic
      - command: napari-nlmeans.denoiser_separable
      - command: napari-nlmeans.denoiser_two_stage
      - command: napari-nlmeans.denoiser_learned
    nlmeans_baselines:
      - command: napari-nlmeans.denoiser_bilateral
      - command: napari-nlmeans.denoiser_diffusion
      - command: napari-nlmeans.denoiser_gaussian
      - command: napari-nlmeans.denoiser_mean
      - command: napari-nlmeans.denoiser_median
      - command: napari-nlmeans.denoiser_tv
      - command: napari-nlmeans.denoiser_wavelet
    nlmeans_noise:
      - command: napari-nlmeans.noise_model
      - command: napari-nlmeans.estimator_weak_texture
      - command: napari-nlmeans.estimator_wavelet
      - command: napari-nlmeans.estimator_laplacian
      - command: napari-nlmeans.estimator_block
    nlmeans_quality:
      - command: napari-nlmeans.check
      - command: napari-nlmeans.metric_mse
      - command: napari-nlmeans.metric_psnr
      - command: napari-nlmeans.metric_ssim
      - command: napari-nlmeans.method_noise

  readers:
    - command: napari-nlmeans.read
      accepts_directories: true
      filename_patterns:
        ["*.dcm", "*.dicom", "*.ima", "*.tif", "*.tiff", "*.ome.tif", "*.ome.tiff", "*.btf", "*.ome.btf",
         "*.ome.zarr", "*.zarr", "*.ome.zarr.zip", "*.zarr.zip", "*.ozx", "*.nii", "*.nii.gz", "*.mrc",
         "*.map", "*.rec", "*.st", "*.mrcs", "*.ali", "*.map.gz", "*.mrc.gz",
         "*.png", "*.npy", "*.jpg", "*.jpeg", "*.zip", "*.lsm", "*.stk",
         "*.czi", "*.nd2", "*.lif", "*.ims", "*.h5", "*.hdf5", "*.hdf", "*.nrrd", "*.nhdr"]

  writers:
    - command: napari-nlmeans.write
      display_name: Image with axes and recipe
      layer_types: [image+]
      filename_extensions:
        [.tif, .tiff, .ome.tif, .ome.tiff, .btf, .ome.btf, .ome.zarr, .zarr, .nii, .nii.gz, .mrc, .map, .rec,
         .st, .mrcs, .ali, .png, .npy, .dcm, .dicom, .ima]

  sample_data:
    - {command: napari-nlmeans.sample_cells, key: cells, display_name: Noisy cells (2-D)}
    - {command: napari-nlmeans.sample_z_stack, key: z_stack, display_name: Noisy z-stack}
    - {command: napari-nlmeans.sample_time_lapse, key: time_lapse, display_name: Noisy time-lapse}
    - {command: napari-nlmeans.sample_spots, key: spots, display_name: Faint spots (2-D)}
    - {command: napari-nlmeans.sample_calcium, key: calcium, display_name: Calcium movie}
    - {command: napari-nlmeans.sample_two_channels, key: two_channels, display_name: Two-channel z-stack}
