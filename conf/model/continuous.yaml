name: continuous
