//! The layers of `docs/architecture.md`, held against the source.

use std::path::Path;
use std::process::Command;

use crate::support::{ROOT, run_ok};

/// The modules that a file or folder names after `crate::`, outside its tests and its comments.
fn imports(path: &Path) -> Vec<String> {
    if let Ok(entries) = std::fs::read_dir(path) {
        let paths = entries.map(|entry| entry.unwrap().path());
        return paths.filter(|path| !path.ends_with("tests")).flat_map(|path| imports(&path)).collect();
    }
    let is_source = path.extension().is_some_and(|extension| extension == "rs") && !path.ends_with("tests.rs");
    let source = std::fs::read_to_string(path).ok().filter(|_| is_source).unwrap_or_default();
    let source = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code = Vec::from_iter(source.lines().filter(|line| !line.trim_start().starts_with("//"))).join("\n");
    let names = |rest: &str| match rest.strip_prefix('{') {
        Some(list) => Vec::from_iter(list.split('}').next().unwrap().split(", ").map(String::from)),
        None => vec![rest.chars().take_while(|&c| c.is_ascii_alphabetic() || c == '_').collect()],
    };
    // A macro's `crate::$module` gives an empty name.
    code.split("crate::").skip(1).flat_map(names).filter(|name| !name.is_empty()).collect()
}

#[test]
fn each_module_imports_only_from_those_below_it() {
    let manual = include_str!("../../docs/architecture.md");
    for (folder, for_tests) in [("src/", "simulator"), ("core/src/", "testing")] {
        let table = manual.split(&format!("| In `{folder}` |")).nth(1).unwrap().split("\n\n").next().unwrap();
        let layers =
            Vec::from_iter(table.lines().filter_map(|line| line.strip_prefix("| `")?.split(['`', '/']).next()));
        let folder = Path::new(ROOT).join(folder);
        let library = std::fs::read_to_string(folder.join("lib.rs")).unwrap();
        let declared =
            library.lines().filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'));
        let modules = Vec::from_iter(declared.filter(|&module| module != for_tests));
        assert_eq!(modules.len(), layers.len(), "{modules:?}");
        for module in modules {
            let layer = layers.iter().position(|&layer| layer == module).expect("every module is in the table");
            let path = folder.join(module);
            for import in [imports(&path), imports(&path.with_extension("rs"))].concat() {
                assert!(layers[layer..].contains(&&*import), "{module} imports {import}");
            }
        }
    }
}

#[test]
fn the_library_needs_no_network_gpu_or_command_line_crate() {
    let arguments = ["tree", "--offline", "--package=swoop-core", "--edges=normal,build", "--prefix=none"];
    let tree = run_ok(Command::new(env!("CARGO")).args(arguments).current_dir(ROOT));
    let crates = Vec::from_iter(tree.lines().filter_map(|line| line.split(' ').next()));
    assert!(crates.contains(&"rayon"));
    for unwanted in ["tokio", "tonic", "cudarc", "prost", "protox", "clap", "bio"] {
        assert!(!crates.contains(&unwanted), "swoop-core depends on {unwanted}");
    }
}
