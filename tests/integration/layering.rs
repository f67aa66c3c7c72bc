//! The layers of `docs/architecture.md`, held against the source.

use std::path::Path;

use crate::support::ROOT;

/// The modules that a file or folder names after `crate::`, outside its tests.
fn imports(path: &Path) -> Vec<String> {
    if let Ok(entries) = std::fs::read_dir(path) {
        return entries.flat_map(|entry| imports(&entry.unwrap().path())).collect();
    }
    let is_source = path.extension().is_some_and(|extension| extension == "rs") && !path.ends_with("tests.rs");
    let source = std::fs::read_to_string(path).ok().filter(|_| is_source).unwrap_or_default();
    let names = |rest: &str| match rest.strip_prefix('{') {
        Some(list) => Vec::from_iter(list.split('}').next().unwrap().split(", ").map(String::from)),
        None => vec![rest.chars().take_while(char::is_ascii_lowercase).collect()],
    };
    source.split("#[cfg(test)]\nmod tests {").next().unwrap().split("crate::").skip(1).flat_map(names).collect()
}

#[test]
fn each_module_imports_only_from_those_below_it() {
    let manual = include_str!("../../docs/architecture.md");
    let table = manual.split("| Module |").nth(1).unwrap().split("\n\n").next().unwrap();
    let layers = Vec::from_iter(table.lines().filter_map(|line| line.strip_prefix("| `")?.split(['`', '/']).next()));
    let library = include_str!("../../src/lib.rs");
    for module in library.lines().filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';')) {
        let Some(place) = layers.iter().position(|&layer| layer == module) else {
            assert_eq!(module, "testing", "it is not in the table");
            continue;
        };
        let folder = Path::new(ROOT).join("src").join(module);
        for import in [imports(&folder), imports(&folder.with_extension("rs"))].concat() {
            assert!(layers[place..].contains(&&*import), "{module} imports {import}");
        }
    }
}
