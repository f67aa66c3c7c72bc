//! Finds a BLAST database's files from its name, in the folders where BLAST looks.

use std::env;
use std::path::{Path, PathBuf};

use crate::sequence::Alphabet;

/// The file with this name and the alphabet's extension, such as `.pin` or `.nin` for the suffix `in`.
pub fn file(name: &Path, alphabet: Alphabet, suffix: &str) -> PathBuf {
    let mut file = name.as_os_str().to_owned();
    file.push(if alphabet == Alphabet::Dna { ".n" } else { ".p" });
    file.push(suffix);
    file.into()
}

/// For an alias or index file, the database's name and alphabet. Any other name stays as it is.
pub fn split_extension(name: &Path) -> (&Path, Option<Alphabet>) {
    match name.to_str().and_then(|name| name.rsplit_once('.')) {
        Some((stem, "pal" | "pin")) => (Path::new(stem), Some(Alphabet::Protein)),
        Some((stem, "nal" | "nin")) => (Path::new(stem), Some(Alphabet::Dna)),
        _ => (name, None),
    }
}

/// The folders to look in: the current folder, those in `BLASTDB`, and those in the first `.ncbirc` that is found.
pub fn search_path() -> Vec<PathBuf> {
    let homes = [Some(".".into()), env::var_os("HOME"), env::var_os("NCBI"), Some("/etc".into())];
    let configuration =
        homes.into_iter().flatten().find_map(|home| std::fs::read_to_string(Path::new(&home).join(".ncbirc")).ok());
    let setting = |line: &str| {
        let (key, value) = line.split_once('=')?;
        key.trim().eq_ignore_ascii_case("BLASTDB").then(|| value.trim().trim_matches('"').into())
    };
    let lists = env::var_os("BLASTDB").into_iter().chain(configuration.and_then(|text| text.lines().find_map(setting)));
    let folders = lists.flat_map(|list| env::split_paths(&list).collect::<Vec<_>>());
    std::iter::once(".".into()).chain(folders.filter(|folder| !folder.as_os_str().is_empty())).collect()
}

/// The alias file with this name, or else the index file.
pub fn root_file(name: &Path, alphabet: Alphabet) -> Option<PathBuf> {
    let file = ["al", "in"].map(|suffix| file(name, alphabet, suffix)).into_iter().find(|file| file.is_file())?;
    Some(absolute(&file))
}

/// Makes a file's folder absolute. The file itself is not resolved if it is a symbolic link, because the database's
/// other files are looked for beside the link.
pub fn absolute(file: &Path) -> PathBuf {
    let folder = Path::new(".").join(file).parent().and_then(|folder| folder.canonicalize().ok());
    folder.zip(file.file_name()).map_or_else(|| file.to_owned(), |(folder, name)| folder.join(name))
}

/// The first [`root_file`] with this name in the [`search_path`].
pub fn locate(name: &Path, alphabet: Alphabet) -> Option<PathBuf> {
    search_path().into_iter().find_map(|folder| root_file(&folder.join(name), alphabet))
}
