# kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - worker.yaml
images:
  - name: okgd
    newName: registry.example.com/okgd # where you pushed the image
    newTag: 0.2.0
configMapGenerator: # a change to these files restarts the workers, one at a time
  - name: okgd-settings
    files:
      - okgd.toml # list edge files here too
