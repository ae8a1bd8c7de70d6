//! Every file names the same version, and it is a new one: `helm upgrade` rolls no pod whose image keeps its tag.

use std::{fs, path::Path};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The version after each `prefix` in a file, or in the files of a folder.
fn versions(path: &str, prefix: &str) -> Vec<String> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    let files = fs::read_dir(&path).map_or(vec![path], |folder| folder.map(|entry| entry.unwrap().path()).collect());
    let text: String =
        files.iter().filter(|file| file.is_file()).map(|file| fs::read_to_string(file).unwrap()).collect();
    let number = |rest: &str| rest.chars().take_while(|c| c.is_ascii_digit() || *c == '.').collect::<String>();
    text.split(prefix).skip(1).map(number).filter(|version| version.matches('.').count() == 2).collect()
}

#[test]
fn every_file_has_the_crates_version() {
    for (path, prefix) in [
        ("helm/tailcache/Chart.yaml", "ersion: "),
        ("manifests", "tailcache:"),
        ("examples", "tailcache-module:"),
        ("docs", "tailcache:"),
        ("docs", "tailcache-module:"),
        ("docs", "tailcache-"),
        ("python/django-hyperbolic/pyproject.toml", "\nversion = \""),
        ("fuzz/Cargo.lock", "name = \"tailcache\"\nversion = \""),
    ] {
        let found = versions(path, prefix);
        assert!(!found.is_empty() && found.iter().all(|version| version == VERSION), "{path} has {found:?}");
    }
    assert_eq!(versions("CHANGELOG.md", "\n## ")[0], VERSION);
}

#[test]
fn version_is_not_the_last_releases() {
    assert_ne!(versions("Makefile", "RELEASE_VERSION := ")[0], VERSION);
}
