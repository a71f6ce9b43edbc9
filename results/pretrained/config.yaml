# The stored report's settings. The authors' weights could not be had, so builtin takes their place.
preset: pretrained
stand_in: builtin
download: false
baselines: # torchvision's weights, from the copies that timm keeps on the Hugging Face hub
  imagenet_18:
    url: https://huggingface.co/timm/resnet18.tv_in1k/resolve/main/model.safetensors
    checksum: sha256:694f673df6520a3158624e8a89af086f59923ee4cd7436fe5bc3bc71d295ad81
  imagenet_50:
    url: https://huggingface.co/timm/resnet50.tv_in1k/resolve/main/model.safetensors
    checksum: sha256:5d061a3c593d795bfe682d9b152bafbcf550579873492def3515b46db1189888
sweep: null
report:
  examples: false
  notes:
    "a7dcd7d019": re-encoded frames
    "f311b0fe23": frames from the AVI files
