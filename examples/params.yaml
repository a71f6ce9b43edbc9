# In a workspace, run `snakemake --cores 2 --configfile examples/params.yaml`.
# The data is the demo's, which is synthetic. For real video, extend `small` in its place.
preset: examples

presets:
  examples:
    extends: demo
    only: [entropy, grey, convnext, colour, contrast, temperature]
    runs:
      entropy:
        label: With an entropy penalty
        objective: {_target_: examples.entropy.EntropyPenalty, weight: 0.1}
        evaluate_on: [jhmdb]
      grey:
        label: With grey frames
        augmentation: {_target_: kornia.augmentation.RandomGrayscale, p: 0.2}
      convnext:
        label: ConvNeXt
        backbone: {_target_: examples.backbones.ConvNeXt, width: 16, depth: 1} # This needs transformers.
      colour:
        label: Colour reconstruction
        objective: {_target_: examples.colour_reconstruction.ColourReconstruction}
      contrast:
        label: Frame contrast
        objective: {_target_: examples.frame_contrast.FrameContrast, queue: 32}
        temperature: 0.07
      temperature:
        label: The walk
        temperature: [0.01, 0.1]
    adapt: null
    sweep: null
    report:
      claims:
        - {text: An entropy penalty helps, better: entropy, worse: main}
        - {text: The walk beats colour reconstruction, better: main, worse: colour}
        - {text: The walk beats frame contrast, better: main, worse: contrast}
      differences: [{methods: [main, colour]}]
      walks: [{point: [30, 30], methods: [main, colour, contrast]}]
      figures:
        margins: {_target_: examples.plots.margins, methods: [entropy, grey, convnext, colour, contrast]}
