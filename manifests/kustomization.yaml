# The chart's default install, for `kubectl apply -k`. docs/install.md shows an overlay that sets the image.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - crd.yaml
  - operator.yaml
