# A tag vX.Y.Z publishes ghcr.io/OWNER/REPOSITORY:X.Y.Z, the module as REPOSITORY-module, the chart
# oci://ghcr.io/OWNER/charts/tailcache, and a GitHub release with the commands' archives.
name: Release

on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  test:
    uses: ./.github/workflows/test.yaml

  archive:
    needs: test
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - name: Build and start the commands
        run: make dist
      - name: Run them in an empty root
        if: runner.os == 'Linux'
        run: tools/install servers && sudo tools/dist/try target/dist/*.tar.gz
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.runner }}
          path: target/dist/*.tar.gz

  image:
    needs: archive
    strategy:
      matrix:
        include:
          - {arch: amd64, runner: ubuntu-24.04}
          - {arch: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - name: Check that the tag is the chart's version
        run: 'grep -xF "appVersion: ${GITHUB_REF_NAME#v}" helm/tailcache/Chart.yaml'
      - name: Build, start and push
        env:
          ARCH: ${{ matrix.arch }}
          TOKEN: ${{ github.token }}
        run: |
          image=ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}-$ARCH
          docker build --tag "$image" \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
            --label "org.opencontainers.image.revision=$GITHUB_SHA" .
          docker build --tag "${image/:/-module:}" --target module .
          docker run --rm --read-only --network none "$image" crd | diff - crds/tailcachepolicies.yaml
          mkdir -m 777 modules
          docker run --rm --volume "$PWD/modules:/modules" "${image/:/-module:}"
          docker run --rm --detach --name redis --volume "$PWD/modules:/modules" redis:8 \
            --maxmemory 64mb --maxmemory-policy allkeys-lru --loadmodule /modules/libhyperbolic_redis.so
          sleep 3
          docker exec redis redis-cli module list | grep hyperbolic
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          docker push "$image"
          docker push "${image/:/-module:}"

  publish:
    needs: image
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
      packages: write
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - name: Join the images, and push a chart that names them
        env:
          TOKEN: ${{ github.token }}
        run: |
          repository=ghcr.io/${GITHUB_REPOSITORY,,}
          version=${GITHUB_REF_NAME#v}
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          for image in "$repository"{,-module}:"$version"; do
            docker buildx imagetools create --tag "$image" "$image"-{amd64,arm64}
          done

          sed -i -e "s|repository: localhost/tailcache|repository: $repository|" \
            -e '/^image:/,/repository:/{/^  #/d}' helm/tailcache/values.yaml
          helm package helm/tailcache
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          helm push "tailcache-$version.tgz" "oci://ghcr.io/${GITHUB_REPOSITORY_OWNER,,}/charts"
      - uses: actions/download-artifact@v8
        with:
          path: dist
          merge-multiple: true
      - name: Attach the archives to a release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          version=${GITHUB_REF_NAME#v}
          tools/dist/index dist "$version" "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/releases/download/$GITHUB_REF_NAME"
          awk -v heading="## $version" '/^## / { is_ours = $0 == heading; next } is_ours' CHANGELOG.md >notes.md
          gh release create "$GITHUB_REF_NAME" --verify-tag --notes-file notes.md dist/*
