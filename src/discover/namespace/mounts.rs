//! Which key of which Secret or ConfigMap a container sees at a path.

use std::path::{Path, PathBuf};

use k8s_openapi::api::core::v1::{Container, KeyToPath, Pod, Volume, VolumeMount};

/// A Secret or a ConfigMap, where a container has it.
pub struct Mounted<'a> {
    pub name: &'a str,
    /// With none, each key is a file of its own name.
    items: &'a [KeyToPath],
    mount: &'a VolumeMount,
}

type Source<'a> = (&'a String, &'a Option<Vec<KeyToPath>>);

pub fn config_maps<'a>(pod: &'a Pod, container: &'a Container) -> Vec<Mounted<'a>> {
    let mut found = mounted(pod, container, |volume| {
        let projected = volume.projected.iter().flat_map(|projected| projected.sources.iter().flatten());
        let projected = projected.filter_map(|source| source.config_map.as_ref()).map(|map| (&map.name, &map.items));
        volume.config_map.iter().map(|map| (&map.name, &map.items)).chain(projected).collect()
    });
    // Every pod is given this one.
    found.retain(|map| map.name != "kube-root-ca.crt");
    found
}

fn secrets<'a>(pod: &'a Pod, container: &'a Container) -> Vec<Mounted<'a>> {
    mounted(pod, container, |volume| {
        let projected = volume.projected.iter().flat_map(|projected| projected.sources.iter().flatten());
        let projected = projected.filter_map(|source| source.secret.as_ref()).map(|one| (&one.name, &one.items));
        let plain = volume.secret.iter().filter_map(|one| Some((one.secret_name.as_ref()?, &one.items)));
        plain.chain(projected).collect()
    })
}

/// The Secret and the key behind a file. `None` also if it could be in either of two that are projected whole.
pub fn secret_at(pod: &Pod, container: &Container, path: &str) -> Option<(String, String)> {
    let secrets = secrets(pod, container);
    let (whole, itemized): (Vec<_>, Vec<_>) = (secrets.iter())
        .filter_map(|secret| Some((secret, secret.key_at(Path::new(path))?)))
        .partition(|(secret, _)| secret.items.is_empty());
    match (itemized.as_slice(), whole.as_slice()) {
        ([(secret, key), ..], _) | ([], [(secret, key)]) => Some((secret.name.to_owned(), key.clone())),
        _ => None,
    }
}

fn mounted<'a>(pod: &'a Pod, container: &'a Container, sources: fn(&'a Volume) -> Vec<Source<'a>>) -> Vec<Mounted<'a>> {
    let mut found = Vec::new();
    for mount in container.volume_mounts.iter().flatten() {
        let volumes = pod.spec.iter().flat_map(|spec| spec.volumes.iter().flatten());
        for (name, items) in volumes.filter(|volume| volume.name == mount.name).flat_map(sources) {
            found.push(Mounted { name, items: items.as_deref().unwrap_or_default(), mount });
        }
    }
    found
}

impl Mounted<'_> {
    /// `None` if the container does not see that key.
    pub fn path_of(&self, key: &str) -> Option<String> {
        let in_volume = match self.items {
            [] => key,
            items => &items.iter().find(|item| item.key == key)?.path,
        };
        moved(Path::new(in_volume), self.sub_path(), &self.mount.mount_path)
    }

    fn key_at(&self, path: &Path) -> Option<String> {
        let in_volume = moved(path, &self.mount.mount_path, self.sub_path())?;
        match self.items {
            [] => Some(in_volume).filter(|key| !key.is_empty() && !key.contains('/')),
            items => items.iter().find(|item| item.path == in_volume).map(|item| item.key.clone()),
        }
    }

    fn sub_path(&self) -> &str {
        self.mount.sub_path.as_deref().unwrap_or_default()
    }
}

/// Where `path` is once `from` has been moved to `to`.
fn moved(path: &Path, from: &str, to: &str) -> Option<String> {
    let moved: PathBuf = Path::new(to).iter().chain(path.strip_prefix(from).ok()?).collect();
    moved.to_str().map(str::to_owned)
}
