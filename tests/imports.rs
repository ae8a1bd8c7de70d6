//! The layers of the code. Imports point one way. A file's `mod` lines count as imports, so nothing may import from a `mod.rs` above it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module's path in its crate.
type Module = Vec<String>;

#[test]
fn no_files_import_each_other_in_a_circle() {
    let libraries = ["src", "crates/hyperbolic/src", "crates/hyperbolic-redis/src"].map(|source| (source, "lib.rs"));
    for (source, root) in libraries.into_iter().chain([("crates/lab/src", "main.rs"), ("crates/harness/src", "lib.rs")])
    {
        let mut files = BTreeMap::new();
        read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(source), root, Vec::new(), &mut files);
        assert!(files.len() > 1, "found no modules in {source}");
        let circle = in_circles(&files);
        assert!(circle.is_empty(), "these modules of {source} are in a circle, or between two: {circle:?}");
    }
}

/// The code of each file of `src/control` that is outside these folders.
fn control_outside(folders: &[&str]) -> Vec<(String, String)> {
    let mut files = BTreeMap::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/control"), "mod.rs", Vec::new(), &mut files);
    files.retain(|module, _| module.first().is_none_or(|folder| !folders.contains(&folder.as_str())));
    files.into_iter().map(|(module, code)| (module.join("::"), code)).collect()
}

fn has_a_connection(code: &str) -> bool {
    tokens(code).iter().any(|token| ["connection", "connections", "connected", "Classes", "Keeper"].contains(token))
}

fn has_a_sentence(code: &str) -> bool {
    let words = |text: &str| text.split_whitespace().filter(|word| word.starts_with(char::is_alphabetic)).count();
    code.split('"').skip(1).step_by(2).any(|text| words(text) > 2)
}

#[test]
fn only_inventory_and_apply_hold_a_connection() {
    assert!(control_outside(&[]).iter().any(|(_, code)| has_a_connection(code)));
    for (module, code) in control_outside(&["inventory", "apply"]) {
        assert!(!has_a_connection(&code), "control::{module} has a connection");
    }
}

#[test]
fn only_apply_writes_to_a_cache() {
    let writes =
        |code: &str| [".set_limit(", ".shrink(", ".set_cost(", ".set_quotas("].iter().any(|call| code.contains(call));
    assert!(control_outside(&[]).iter().any(|(_, code)| writes(code)));
    for (module, code) in control_outside(&["apply"]) {
        assert!(!writes(&code), "control::{module} writes to a cache");
    }
}

#[test]
fn only_status_makes_a_sentence() {
    assert!(control_outside(&[]).iter().any(|(_, code)| has_a_sentence(code)));
    for (module, code) in control_outside(&["status"]) {
        assert!(!has_a_sentence(&code), "control::{module} has a sentence");
    }
}

#[test]
fn circle_is_found_through_groups_and_parents() {
    let circle_with = |b: &str| {
        let files = [("a", "mod b; mod c;"), ("a::b", b), ("a::c", "use crate::{a::{b::B}, std_like};")];
        in_circles(&files.map(|(name, code)| (name.split("::").map(String::from).collect(), code.into())).into())
    };
    assert!(circle_with("use std::fmt;").is_empty());
    assert_eq!(circle_with("fn b() { super::c::f() }"), ["a::b", "a::c"]);
    assert_eq!(circle_with("use super::Thing;"), ["a", "a::b", "a::c"]);
}

/// Adds a file's code, without its comments and tests, and that of its modules.
fn read(folder: &Path, file: &str, module: Module, files: &mut BTreeMap<Module, String>) {
    let text = fs::read_to_string(folder.join(file)).unwrap();
    let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap().replace("#[cfg(test)]\nmod ", "// ");
    let code = text.lines().map(|line| line.split("//").next().unwrap()).collect::<Vec<_>>().join("\n");
    for child in children(&tokens(&code)) {
        let path = [module.clone(), vec![child.to_owned()]].concat();
        match folder.join(child) {
            inner if inner.is_dir() => read(&inner, "mod.rs", path, files),
            _ => read(folder, &format!("{child}.rs"), path, files),
        }
    }
    files.insert(module, code);
}

/// What is left after taking away, again and again, the modules that import none or that none imports.
fn in_circles(files: &BTreeMap<Module, String>) -> Vec<String> {
    let file_of = |mut path: Module| {
        while !files.contains_key(&path) {
            path.pop()?;
        }
        Some(path)
    };
    let mut edges = BTreeSet::new();
    for (module, code) in files {
        let others = paths(module, &tokens(code)).into_iter().filter_map(file_of).filter(|other| other != module);
        edges.extend(others.map(|other| (module.clone(), other)));
    }
    loop {
        let (importers, imported): (BTreeSet<_>, BTreeSet<_>) = edges.iter().cloned().unzip();
        let before = edges.len();
        edges.retain(|(from, to)| imported.contains(from) && importers.contains(to));
        if edges.len() == before {
            return importers.iter().map(|module| module.join("::")).collect();
        }
    }
}

/// Words, and single signs.
fn tokens(code: &str) -> Vec<&str> {
    let is_sign = |c: char| !c.is_alphanumeric() && c != '_';
    let pieces = code.split_inclusive(is_sign).flat_map(|piece| {
        let (word, sign) = piece.split_at(piece.find(is_sign).unwrap_or(piece.len()));
        [word, sign]
    });
    pieces.filter(|token| !token.trim().is_empty()).collect()
}

fn children<'a>(tokens: &[&'a str]) -> Vec<&'a str> {
    tokens.windows(3).filter(|three| three[0] == "mod" && three[2] == ";").map(|three| three[1]).collect()
}

/// Every path into the crate that the code names.
fn paths(module: &Module, tokens: &[&str]) -> Vec<Module> {
    let mut found: Vec<_> = children(tokens).iter().map(|child| [&module[..], &[child.to_string()]].concat()).collect();
    let mut rest = tokens;
    while let [first, after @ ..] = rest {
        let is_root = matches!(*first, "crate" | "super") && after.starts_with(&[":", ":"]);
        rest = if is_root { tree(module.clone(), rest, &mut found) } else { after };
    }
    found
}

/// Reads a path or a `use` tree, and returns the tokens after it.
fn tree<'a, 'b>(mut path: Module, tokens: &'a [&'b str], found: &mut Vec<Module>) -> &'a [&'b str] {
    let [first, rest @ ..] = tokens else { return tokens };
    match *first {
        "{" => {
            let mut rest = rest;
            while rest[0] != "}" {
                rest = if rest[0] == "," { &rest[1..] } else { tree(path.clone(), rest, found) };
            }
            return &rest[1..];
        }
        "crate" => path.clear(),
        "super" => drop(path.pop()),
        name => path.push(name.to_owned()),
    }
    match rest {
        [":", ":", rest @ ..] => tree(path, rest, found),
        ["as", _, rest @ ..] | rest => {
            found.push(path);
            rest
        }
    }
}
