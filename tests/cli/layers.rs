//! The shape of the source tree that `docs/developers/architecture.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;

const LAYERS: [&str; 14] = [
    "math", "svm", "parse", "intake", "detect", "fit", "backtest", "live", "output", "state",
    "config", "io", "daemon", "cli",
];

/// How many of the layers are pure.
const PURE: usize = 9;

/// Each source file of a layer, without its comments and its tests.
fn sources(layer: &str) -> Vec<(String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let pattern = root.join(layer).join("**/*.rs");
    let paths = glob::glob(pattern.to_str().unwrap()).unwrap().map(Result::unwrap);
    let sources: Vec<_> = paths
        .filter(|path| {
            !path.iter().rev().take(2).any(|part| part.to_string_lossy().contains("tests"))
        })
        .map(|path| {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            let code: Vec<_> = code.filter(|line| !line.trim_start().starts_with("//")).collect();
            (path.strip_prefix(&root).unwrap().display().to_string(), code.join("\n"))
        })
        .collect();
    assert!(!sources.is_empty(), "src/{layer} has no source");
    sources
}

#[test]
fn a_layer_imports_only_from_those_before_it() {
    let import = Regex::new(r"crate::(\w+|\{)").unwrap();
    for (depth, layer) in LAYERS.iter().enumerate() {
        for (path, code) in sources(layer) {
            for found in import.captures_iter(&code) {
                assert!(LAYERS[..=depth].contains(&&found[1]), "{path} uses {}", &found[0]);
            }
        }
    }
}

#[test]
fn the_pure_layers_touch_no_clock_file_or_log() {
    let effect =
        Regex::new(r"Instant|SystemTime|::now\(|std::(fs|env)|Tcp|\blog::|print(ln)?!").unwrap();
    for (path, code) in LAYERS[..PURE].iter().flat_map(|layer| sources(layer)) {
        assert_eq!(effect.find(&code).map(|found| found.as_str()), None, "in {path}");
    }
}

/// The module of a source file, as `["io", "files", "track"]`.
fn module_of(path: &str) -> Vec<&str> {
    path.trim_end_matches(".rs").trim_end_matches("/mod").split('/').collect()
}

/// The full paths that the `code` of `module` names through `crate` or `super`.
fn imports<'a>(module: &[&'a str], code: &'a str) -> Vec<Vec<&'a str>> {
    static PATH: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\b((?:crate|super)(?:::\w+)*)(?:::\{([^;]*)\})?").unwrap());
    let mut paths = Vec::new();
    for found in PATH.captures_iter(code) {
        let mut base = module.to_vec();
        for step in found.get(1).unwrap().as_str().split("::") {
            match step {
                "crate" => base.clear(),
                "super" => drop(base.pop()),
                name => base.push(name),
            }
        }
        let items = found.get(2).map_or("", |list| list.as_str()).split(',');
        paths.extend(items.map(|item| [&base[..], &[item.trim()]].concat()));
    }
    paths
}

#[test]
fn the_modules_of_a_folder_do_not_import_each_other_in_a_circle() {
    let files: Vec<_> = LAYERS.iter().flat_map(|layer| sources(layer)).collect();
    let export = Regex::new(r"use (?:self::)?(\w+)::([^;]*);").unwrap();
    for (path, code) in files.iter().filter(|(path, _)| path.ends_with("mod.rs")) {
        let folder = module_of(path);
        let home_of = |name: &str| {
            let has = |list: &str| {
                !name.is_empty() && list.split(['{', '}', ',']).any(|it| it.trim() == name)
            };
            let found = export.captures_iter(code).find(|found| has(&found[2]));
            found.map_or(name.to_owned(), |found| found[1].to_owned())
        };
        let mut needs = BTreeMap::<String, BTreeSet<String>>::new();
        for (path, code) in &files {
            let module = module_of(path);
            let Some([user, ..]) = module.strip_prefix(&folder[..]) else { continue };
            let imports = imports(&module, code);
            let inside = imports.iter().filter_map(|it| it.strip_prefix(&folder[..])?.first());
            let others = inside.map(|name| home_of(name)).filter(|home| home != user);
            needs.entry((*user).to_owned()).or_default().extend(others);
        }
        // Whatever cannot be peeled off, leaves first, is in a circle or rests on one.
        while let Some((leaf, _)) =
            needs.iter().find(|(_, used)| used.iter().all(|it| !needs.contains_key(it)))
        {
            needs.remove(&leaf.clone());
        }
        assert!(needs.is_empty(), "beside {path}: {needs:#?}");
    }
}
