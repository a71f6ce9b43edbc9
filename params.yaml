# yaml-language-server: $schema=workflow/schemas/params.schema.json
# Every setting, at the paper's values. The presets at the end hold only what they change,
# and one may start from another with `extends`.
preset: demo # The preset that runs, unless the command line names another.

# Paths of data on this machine, for each preset. Give a folder or an archive for videos, davis,
# jhmdb or vip, and a file for a baseline. Any other benchmark named here gets a table of its own.
# Results depend on the content of the data, and never on its path.
#   local: {paper: {videos: /data/kinetics400/train, vip: /data/VIP_Fine}}
local: {}

download: true # Download whatever is not listed under `local`.

sources:
  videos: # Kinetics-400
    url: https://s3.amazonaws.com/kinetics/400/train/part_{n}.tar.gz
    archives: 242 # about 1,000 videos and 1.5 GB each
    replacements: https://s3.amazonaws.com/kinetics/400/replacement_for_corrupted_k400.tgz
  davis:
    files:
      - url: https://data.vision.ee.ethz.ch/csergi/share/davis/DAVIS-2017-trainval-480p.zip
        checksum: sha256:e3d0b5b77c3d031b000a19e0e25e3e2cac65d183755601bc2cf066df1a2aa492
  jhmdb:
    files:
      - url: https://files.is.tue.mpg.de/jhmdb/Rename_Images.tar.gz
        checksum: md5:23726fbac4bc69a726dc3daf2e7ab4c1
      - url: https://files.is.tue.mpg.de/jhmdb/joint_positions.zip
        checksum: md5:3d1ac91bcb8544ddfdd9547997db239f
      - url: https://files.is.tue.mpg.de/jhmdb/splits.zip
        checksum: md5:15b9f2f7a99d63c07f3be0c9ecde43b5
  vip:
    by_hand: VIP_Fine, from the links in the README of github.com/HCPLab-SYSU/ATEN

synthetic: null # Generate data in place of the four sources, as the demo preset does.

# Further training sets beside `videos`, each with its path under `local`. The kind is videos or images.
#   photos: {kind: images}
datasets: {}

shards: # How the training videos are stored after resampling.
  size: 256 # Frames are resized to squares with this side.
  crf: 20 # The H.264 quality. Lower is better, and larger.
  folder_fps: 24 # The frame rate that a folder of images is taken to have.
  still_fps: 8 # The stored rate from which `fps: inf` draws its one frame.
  max_skipped: 0.25 # Stop if a larger share of the videos is unreadable or too short.

train:
  init: null # Start from a run, builtin, authors or a ResNet's checkpoint, whose architecture then applies.
  data: videos # The training set, or how often each is drawn, as in {videos: 3, photos: 1}.
  # The encoder
  depth: 18 # The ResNet's depth: 18, 50, or 10 for one block in each stage.
  width: 64 # The number of channels in the first stage.
  stages: 4 # With 3, the head sits on res3, which is the stage that labels are propagated on.
  padding: reflect # The convolutions' padding: reflect, zeros or none.
  small_field: false # Use 1x1 kernels from res3 on, and drop locations that can see the border.
  embedding: 128 # The dimension of a node's embedding.
  centred: false # Stride with even kernels, so that each location is centred on its pixels.
  surround: 0 # At inference, append to each feature the mean of those within this many locations.
  add_surround: false # Add that mean in place of appending it, which halves the channels.
  backbone: null # Your own network in place of the ResNet, as {_target_: module.function}: docs/extending.md.
  # From video to nodes
  fps: 8 # The frame rate of the clips. With inf, a clip repeats one frame.
  clip_length: 10 # The number of frames in a clip.
  frame_size: 256 # The side of a frame, in pixels.
  patch_size: 64 # The side of a patch, in pixels.
  patch_stride: 32 # The distance between neighbouring patches, in pixels.
  frame_area: [0.8, 0.95] # The range of each frame's random crop, as a share of its area.
  patch_area: [0.7, 0.9] # The same for each patch. This is the paper's spatial jitter.
  crop_ratio: [0.7, 1.3] # The range of the crops' aspect ratios.
  nodes: patches # Or feature_map, which pools one map of the frame, or cells, for the dense walk.
  overlay: false # In the dense walk, lay a second clip in a random shape over each clip.
  blur: 0 # The largest sigma of a random blur, in pixels.
  noise: false # Train on noise in place of the videos.
  augmentation: null # A _target_ that changes each clip before it is cropped.
  # The walk
  objective: null # A _target_ that takes the place of the walk, or extends it.
  temperature: 0.07 # Similarities are divided by this before the softmax.
  edge_dropout: 0.1 # The probability that an edge is dropped.
  negatives: clip # With batch, the nodes of all other clips on all GPUs are negatives too.
  shortest_cycle: 1 # Cycles with fewer hops than this add nothing to the loss.
  reversed_product: false # Multiply in the order of the printed Algorithm 1, and not of Equation 2.
  # The updates
  steps: 2000000 # The number of optimiser steps.
  batch_size: 20 # The number of clips in a step, over all GPUs.
  accumulate: 1 # Split each batch into this many passes, to save memory.
  optimiser: adam # Or a _target_, or muon, which gives the convolutions Muon at ten times the rate.
  clip_gradient: null # The largest norm of the whole gradient.
  learning_rate: 1.0e-4
  schedule: constant # Or step, which multiplies by 0.3 at 80%, or cosine, after a 2% warm-up.
  weight_average: 0 # The decay of an EMA that is saved in place of the weights. 0 turns it off.
  batch_norm: global # Statistics are shared by all GPUs. The others are per_process and frozen.
  precision: float32 # Of the encoder: float32, tf32 or bfloat16. A clip's own walk is always float32.

# Each run lists what it changes in `train`. Runs with equal settings train once. A run may also have
# a `label`, `evaluate_on`, its own `evaluate` and a `budget`. Lists of values give a run for each.
runs:
  main: {}
  dropout_0: {edge_dropout: 0}
  dropout_05: {edge_dropout: 0.05}
  dropout_20: {edge_dropout: 0.2}
  dropout_30: {edge_dropout: 0.3}
  dropout_40: {edge_dropout: 0.4}
  length_2: {clip_length: 2}
  length_4: {clip_length: 4}
  length_6: {clip_length: 6}
  fps_2: {fps: 2}
  fps_4: {fps: 4}
  fps_30: {fps: 30}
  fps_inf: {fps: inf}
  # The authors' released recipe: 25 epochs of 5 clips from each of 240,000 videos.
  released: {clip_length: 4, temperature: 0.05, shortest_cycle: 2, schedule: step, steps: 1500000, batch_norm: per_process}
  # Appendix C. The paper gives no length for these; the shortcut needs no long training.
  map: {nodes: feature_map, steps: 100000}
  map_unpadded: {nodes: feature_map, steps: 100000, padding: none}
  map_small_field: {nodes: feature_map, steps: 100000, small_field: true}
  map_blur: {nodes: feature_map, steps: 100000, blur: 2}
  map_noise: {nodes: feature_map, steps: 100000, noise: true}
  # Not the paper's: docs/dense-walk.md.
  dense: {nodes: cells, overlay: true, negatives: batch, stages: 3, padding: zeros, centred: true, surround: 3,
    clip_length: 2, patch_size: 96, edge_dropout: 0, steps: 100000, batch_size: 32, optimiser: muon,
    learning_rate: 2.0e-3, schedule: cosine}

skip: [] # The runs to leave out.
only: null # The runs to keep, besides main. With null, all are kept.
seeds: [0] # Each run is trained once with each seed.
single_seed: [] # The runs that are trained with the first seed only.
snapshots: 7 # How many evenly spaced snapshots to keep, for the curves over training time.
score_snapshots: [] # The runs whose snapshots are scored, besides the dropout rates and clip lengths.

# Other encoders, scored by the same propagation. Add your own, from a file or a function:
#   mine: {weights: "my_module:build", label: My encoder}
# Another program's output is a row too:
#   osvos: {predictions: {davis: /data/osvos-masks}}
# With `surround: 6`, a ResNet's features get the surround that builtin's have.
baselines:
  builtin: {weights: builtin, label: crwalk's builtin}
  imagenet_18:
    label: ImageNet ResNet-18
    url: https://download.pytorch.org/models/resnet18-f37072fd.pth
    checksum: sha256:f37072fd
    temperature: 0.05 # As in the authors' code. Other encoders use their own, or else 0.07.
  imagenet_50:
    label: ImageNet ResNet-50
    depth: 50 # This is used only for the estimate of `crwalk plan`.
    url: https://download.pytorch.org/models/resnet50-0676ba61.pth
    checksum: sha256:0676ba61
    temperature: 0.05
  # These three are not in the paper. timm trained its ResNets by a newer recipe than torchvision's.
  timm_18:
    label: ImageNet ResNet-18 (timm's weights)
    url: https://huggingface.co/timm/resnet18.a1_in1k/resolve/main/model.safetensors
    checksum: sha256:80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612
    temperature: 0.05
  timm_50:
    label: ImageNet ResNet-50 (timm's weights)
    depth: 50
    url: https://huggingface.co/timm/resnet50.a1_in1k/resolve/main/model.safetensors
    checksum: sha256:773525d5821de224f8f30c33377b7a795d7863e08522698200d3217d3f2a41bb
    temperature: 0.05
  dinov2:
    label: DINOv2 ViT-S/14
    depth: 50
    url: hf:facebook/dinov2-small@ed25f3a31f01632728cabb09d1542f84ab7b0056 # This needs transformers.
  moco_18:
    label: MoCo ResNet-18
    by_hand: moco-in, of the three MoCo models in pretrained_weights_resnet18.tar, from the README of github.com/danielgordon10/vince
  moco_50:
    label: MoCo ResNet-50
    depth: 50
    url: https://dl.fbaipublicfiles.com/moco/moco_checkpoints/moco_v2_800ep/moco_v2_800ep_pretrain.pth.tar
    checksum: md5:a04e12f8
  vince:
    label: VINCE
    by_hand: vince-r2v2-multi-frame-multi-pair in pretrained_weights_resnet18.tar, from the README of github.com/danielgordon10/vince
  timecycle:
    label: TimeCycle
    depth: 50
    by_hand: checkpoint_14.pth.tar, from the README of github.com/xiaolonw/TimeCycle
  uvc:
    label: UVC
    url: https://github.com/Liusifei/UVC/raw/master/weights/checkpoint_latest.pth.tar
  authors:
    label: The authors' weights
    url: https://github.com/ajabri/videowalk/raw/master/pretrained.pth
    checksum: git:7d3a446fc45567471ca98d5d43bce4810b3a5759

stand_in: null # Name a baseline to train nothing, and make the sweeps and examples with it.

# Further benchmarks, on which every run is scored. Each has its path under `local`.
#   cells: {layout: davis}
benchmarks: {}

# How labels are propagated on each benchmark.
#   protocol: a name or a row from docs/protocols.md.
#   context, topk, radius: null takes the protocol's value. The paper's are 20, 10 and 12 on DAVIS,
#     with a context of 7 on JHMDB and 4 on VIP.
#   size: frames are resized to this square. With null, the paper's protocol keeps their size.
#   videos: score only this many of the first videos.
#   propagator: a _target_ that propagates labels in the place of crwalk.Propagator.
evaluate:
  davis: {protocol: crw, context: null, topk: null, radius: null, size: null, videos: null}
  jhmdb: {context: null, topk: null, radius: null, size: 320, videos: null}
  vip: {context: null, topk: null, radius: null, size: 560, videos: null}

adapt: # Test-time adaptation (Appendix H). With null, it is left out.
  every: 5 # The number of frames between two rounds of updates.
  updates: 100 # The number of updates in a round.
  window: 10 # A round learns from this many frames on either side.
  learning_rate: 1.0e-4
  clip_length: 4
  batch_size: 1

sweep: # The values to try on DAVIS, one setting at a time (Appendix F). With null, none is tried.
  context: [1, 2, 4, 8, 12, 20]
  topk: [1, 5, 10, 20]
  radius: [5, 12, 20]
  baselines: null # The baselines that are swept beside the main run. With null, all are.

report:
  focus: main # The run that the report is about.
  examples: true # Draw the qualitative figure, which shows frames of the data.
  tuned_on: 0 # Settings were chosen on this many of the first DAVIS videos.
  notes: {} # Maps a fingerprint from `crwalk plan` to a caveat that stands beside its scores.
  claims: [] # Further claims to test, each as {text: ..., better: RUN, worse: RUN, benchmark: davis}.
  figures: {} # Further figures, each as NAME: {_target_: module.function}.
  differences: [] # Pictures of the videos on which two methods differ most, each as {methods: [RUN, RUN]}.
  walks: [] # Pictures of the walk from a point, each as {point: [X, Y], video: NAME, methods: [RUN]}.

compute: # How the work is done. Changing these settings repeats no job.
  device: auto # With auto, CUDA is tried first, then MPS, then the CPU.
  gpus: 1 # The GPUs for each training. More than one starts DDP through torchrun.
  threads: 8 # The threads for each training or evaluation, up to --cores.
  workers: 6 # The processes that load clips.
  compile: auto # Use torch.compile. With auto, crwalk's own large networks are compiled on a GPU.
  tune: false # Let cuDNN time its convolutions. A resumed run may then differ in its last bits.
  recompute: false # Activation checkpointing: under half the memory, for a third more arithmetic.
  preflight: true # Check the disk and try a training step before the first job.
  archives_on_disk: 8 # Keep at most this many downloaded archives at a time.
  log_every: 100 # The number of steps between two rows of the training log.
  checkpoint_steps: 5000 # Save a checkpoint after this many steps.
  checkpoint_minutes: 15 # Also save one after this many minutes.

# Raise a number to repeat that stage for every run. With `revisions: source`, a change to crwalk's
# code repeats downloads and trainings without asking: docs/settings.md.
revisions: {data: 1, train: 1, evaluate: 1}

presets:
  paper:
    train: {precision: bfloat16}
    compute: {tune: true}

  # One model by the authors' released recipe, and Tables 1 and 2, in about a day on one H100.
  baseline:
    extends: paper
    train: {clip_length: 4, temperature: 0.05, shortest_cycle: 2, schedule: step, steps: 1500000, batch_norm: per_process}
    only: []
    snapshots: 0
    sweep: null
    compute: {threads: 16, workers: 14}

  # The paper's tables from published weights. It needs no GPU and no Kinetics.
  pretrained:
    stand_in: authors
    baselines:
      builtin_2: {weights: builtin-2, label: crwalk's builtin-2}
      builtin_1: {weights: builtin-1, label: crwalk's builtin-1}
      imagenet_18_surround: # This shows what builtin's surround does for other features.
        label: ImageNet ResNet-18 with builtin's surround
        url: https://huggingface.co/timm/resnet18.tv_in1k/resolve/main/model.safetensors
        checksum: sha256:694f673df6520a3158624e8a89af086f59923ee4cd7436fe5bc3bc71d295ad81
        temperature: 0.05
        surround: 6
      timm_18_at_07: # This shows what the temperature changes.
        label: ImageNet ResNet-18 (timm's weights) at temperature 0.07
        url: https://huggingface.co/timm/resnet18.a1_in1k/resolve/main/model.safetensors
        checksum: sha256:80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612

  # Every run of the paper's, shorter, on one 24 GB GPU in three days. `crwalk plan` has the budget.
  lab:
    sources: {videos: {archives: 4, replacements: null}}
    train:
      steps: 26000
      batch_size: 12
      precision: bfloat16
      # These three helped in brief trials: docs/reproducing.md.
      patch_area: [0.4, 0.9]
      learning_rate: 1.0e-3
      schedule: cosine
    runs:
      released: {steps: 20000, learning_rate: 1.0e-4, patch_area: [0.7, 0.9]}
      map: {steps: 10000}
      map_unpadded: {steps: 10000}
      map_small_field: {steps: 10000}
      map_blur: {steps: 10000}
      map_noise: {steps: 10000}
      dense: {steps: 10000}
    snapshots: 3
    compute: {tune: true, archives_on_disk: 4, checkpoint_steps: 2000}

  # Generated data, offline, in minutes.
  demo:
    download: false
    synthetic: {seed: 0, train_videos: 48, train_seconds: 2, test_videos: 6, test_frames: 16, size: 160}
    shards: {size: 128}
    train:
      depth: 10
      width: 16
      stages: 3
      clip_length: 3
      frame_size: 96
      patch_size: 32
      patch_stride: 16
      frame_area: [0.95, 1]
      patch_area: [0.4, 0.9]
      temperature: 0.02
      steps: 240
      batch_size: 4
      learning_rate: 1.0e-3
      schedule: cosine
    runs:
      released: {steps: 80}
      map: {steps: 80}
      map_unpadded: {steps: 80}
      map_small_field: {steps: 80}
      map_blur: {steps: 80}
      map_noise: {steps: 80}
      dense: {steps: 80, batch_size: 8, patch_size: 48}
    skip: [dropout_05, dropout_20, dropout_30, dropout_40, length_4, length_6, fps_2, fps_4, fps_30]
    snapshots: 2
    evaluate:
      davis: {context: 8, radius: 5}
      jhmdb: {radius: 5, size: 192}
      vip: {radius: 5, size: 192}
    adapt: {updates: 5}
    sweep: {context: [1, 4, 8], topk: [1, 5, 10], radius: [2, 5, 12]}
    compute: {threads: 1, workers: 0, log_every: 10, checkpoint_steps: 10}
    revisions: source

  # The paper's whole study on a laptop, with a narrow network: docs/results.md. Give it `local`
  # videos of 2 seconds or more, or `download=true` for one Kinetics archive.
  small:
    download: false
    sources: {videos: {archives: 1, replacements: null}}
    train:
      depth: 10
      width: 32
      stages: 3
      padding: zeros
      centred: true
      surround: 6
      add_surround: true
      clip_length: 4
      frame_size: 128
      patch_size: 32
      patch_stride: 16
      frame_area: [0.95, 1]
      temperature: 0.02
      edge_dropout: 0
      steps: 240
      batch_size: 4
      optimiser: muon
      learning_rate: 1.0e-3
      schedule: cosine
    runs:
      # JHMDB's 268 clips can settle the claims on dropout, path length and motion.
      dropout_10: {edge_dropout: 0.1, evaluate_on: [jhmdb]}
      length_2: {evaluate_on: [jhmdb]}
      length_10: {clip_length: 10, evaluate_on: [jhmdb]}
      fps_inf: {evaluate_on: [jhmdb]}
      map: {steps: 240}
      map_unpadded: {steps: 240}
      map_small_field: {steps: 240}
      map_blur: {steps: 240}
      map_noise: {steps: 240}
      other_clips: {negatives: batch}
      # Two more pairs with and without edge dropout.
      long: {steps: 2400}
      long_dropout_10: {steps: 2400, edge_dropout: 0.1}
      released: {steps: 240, edge_dropout: 0.1}
      released_dropout_0: {steps: 240, clip_length: 4, temperature: 0.05, shortest_cycle: 2, schedule: step,
        batch_norm: per_process}
    skip: [dropout_0, length_4, dense]
    seeds: [0, 1, 2]
    single_seed: [dropout_05, dropout_20, dropout_30, dropout_40, length_6, fps_2, fps_4, map_unpadded,
      map_small_field, map_blur, map_noise, long, long_dropout_10, released, released_dropout_0]
    snapshots: 2
    score_snapshots: [long, long_dropout_10, released, released_dropout_0]
    adapt: {every: 10, updates: 10}
    sweep: {baselines: [timm_18]}
    report:
      examples: false
      notes:
        "e276b7c1c2": DAVIS training videos, without labels
        "a7dcd7d019": re-encoded frames
        "f311b0fe23": frames from the AVI files
    compute: {threads: 1, workers: 0, log_every: 10, checkpoint_steps: 50}

  # The walk against two rivals, with small's network and videos: docs/results.md. The rivals are in
  # examples/. Their steps cost less, so they get more, for the same FLOPs.
  rivals:
    extends: small
    runs:
      main: {label: The walk}
      colour:
        label: Colour reconstruction
        objective: {_target_: examples.colour_reconstruction.ColourReconstruction}
        steps: 690
        learning_rate: 4.0e-3
      contrast:
        label: Frame contrast
        objective: {_target_: examples.frame_contrast.FrameContrast}
        steps: 1100
        temperature: 0.07
    only: [colour, contrast]
    snapshots: 0
    adapt: null
    sweep: null
    report:
      claims:
        - {text: The walk beats colour reconstruction, better: main, worse: colour}
        - {text: The walk beats frame contrast, better: main, worse: contrast}

  # The trials that chose each one's learning rate and temperature. Give it training videos as `davis`.
  rivals_tuning:
    extends: rivals
    runs:
      walk_slow: {temperature: [0.02, 0.07]}
      walk_fast: {temperature: [0.02, 0.07], learning_rate: 4.0e-3}
      colour_slow: &colour_trials
        objective: {_target_: examples.colour_reconstruction.ColourReconstruction}
        steps: 690
        temperature: [0.02, 0.07]
      colour_fast: {<<: *colour_trials, learning_rate: 4.0e-3}
      contrast_slow: &contrast_trials
        objective: {_target_: examples.frame_contrast.FrameContrast}
        steps: 1100
        temperature: [0.02, 0.07]
      contrast_fast: {<<: *contrast_trials, learning_rate: 4.0e-3}
    only: [walk_slow, walk_fast, colour_slow, colour_fast, contrast_slow, contrast_fast]
    seeds: [0]

  # What bfloat16 costs the paper's walk, with small's network and videos: docs/performance.md.
  precision:
    extends: small
    runs:
      main: {label: The walk in float32}
      bfloat16: {label: The walk in bfloat16, precision: bfloat16}
    only: [bfloat16]
    snapshots: 0
    adapt: null
    sweep: null
    report:
      claims:
        - {text: bfloat16 lowers the score, better: main, worse: bfloat16}

  # Not the paper's walk, but far more from each minute: docs/dense-walk.md. Its data is as small's.
  dense:
    download: false
    sources: {videos: {archives: 1, replacements: null}}
    train:
      depth: 10
      width: 32
      stages: 3
      padding: zeros
      centred: true
      surround: 3
      clip_length: 2
      nodes: cells
      overlay: true
      edge_dropout: 0
      negatives: batch
      steps: 500
      batch_size: 16
      optimiser: muon
      learning_rate: 4.0e-3
      schedule: cosine
      precision: bfloat16
    runs:
      dropout_10: {edge_dropout: 0.1, evaluate_on: [jhmdb]}
      length_4: {evaluate_on: [jhmdb]}
      fps_inf: {evaluate_on: [jhmdb]}
      own_clip: {negatives: clip}
      float32: {precision: float32}
    skip: [dropout_0, dropout_05, dropout_20, dropout_30, dropout_40, length_2, length_6, fps_4, fps_30,
      released, map, map_unpadded, map_small_field, map_blur, map_noise, dense]
    seeds: [0, 1, 2]
    snapshots: 1
    adapt: null
    sweep: null
    report:
      examples: false
      notes:
        "2aea940270": JHMDB training clips, without labels
        "a7dcd7d019": re-encoded frames
        "f311b0fe23": frames from the AVI files
    compute: {threads: 1, workers: 0, log_every: 10, checkpoint_steps: 100}

  # Makes builtin-3, which is the first seed of `colour`: src/crwalk/encoders/builtin/README.md.
  builtin:
    extends: dense
    train:
      init: builtin-2
      depth: 18
      surround: 6
      add_surround: true
      patch_size: 96
      negatives: clip
      steps: 2000
      batch_size: 4
      learning_rate: 1.0e-3
      precision: float32
    runs:
      main: {label: Second stage without colour}
      colour:
        label: Second stage with colour
        objective: {_target_: examples.colour_stage.ColourStage}
    only: [colour]
    snapshots: 0
    baselines:
      builtin: {weights: builtin-2, label: "First stage (builtin-2)"}
    report:
      focus: colour
      claims:
        - {text: Colour helps the second stage, better: colour, worse: main}
