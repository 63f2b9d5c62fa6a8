//! Each folder of `src` uses only those below it, and only `devices` knows the kinds.

use std::fs;
use std::path::{Path, PathBuf};

const TOP_DOWN: &[&str] = &[
    "cli",
    "api",
    "study",
    "daemon",
    "controller",
    "operation",
    "scenario",
    "devices",
    "fields",
    "series",
    "methods",
    "distributed",
    "learning",
    "equilibrium",
    "dispatch",
    "numerics",
    "model",
];

/// The Rust and SQL files of a folder of `src`, without its tests and comments.
fn sources(folder: &str) -> Vec<(PathBuf, String)> {
    let (mut paths, mut found) = (vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(folder)], Vec::new());
    while let Some(path) = paths.pop() {
        if path.file_stem().unwrap() == "tests" {
            continue;
        } else if path.is_dir() {
            paths.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs" || extension == "sql") {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            found.push((path, code.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")));
        }
    }
    assert!(!found.is_empty(), "{folder} has no sources");
    found
}

#[test]
fn folders_depend_downward_only() {
    for (depth, folder) in TOP_DOWN.iter().enumerate() {
        for (path, code) in sources(folder) {
            let above = TOP_DOWN[..depth].iter().find(|above| code.contains(&format!("crate::{above}")));
            assert_eq!(above, None, "{}", path.display());
            assert!(depth == 0 || !code.contains("clap"), "{} uses clap", path.display());
        }
    }
}

/// Messages may speak of a kind, and a released key may be named after one. Code may not.
#[test]
fn only_devices_names_a_kind() {
    let (_, register) = sources("devices").into_iter().find(|(path, _)| path.ends_with("tables.rs")).unwrap();
    let lines =
        register.split("register! {").last().unwrap().lines().filter_map(|line| line.trim().split_once(": super::"));
    let kinds: Vec<&str> = lines.flat_map(|(key, path)| [key, path.split("::").next().unwrap()]).collect();
    assert!(kinds.contains(&"battery") && kinds.contains(&"generators"), "{kinds:?}");
    // The load reader looks for such words in the headers of users' files.
    for (path, code) in
        TOP_DOWN.iter().copied().filter(|folder| !["devices", "series"].contains(folder)).flat_map(sources)
    {
        let code = code
            .replace("\\\"", "")
            .replace("'\"'", "")
            .replace("SchemaGenerator", "")
            .replace("into_generator", "")
            .to_lowercase();
        let mut parts = code.split('"');
        while let Some(outside) = parts.next() {
            let text = parts.next().filter(|_| !outside.ends_with("rename = "));
            let named = kinds.iter().find(|&&kind| outside.contains(kind) || text == Some(kind));
            assert_eq!(named, None, "{}", path.display());
        }
    }
}
