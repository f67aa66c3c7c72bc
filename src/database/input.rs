//! From the names that users give to a database.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::hold::hold;
use super::{Builder, Cache, Database, format};
use crate::blastdb::BlastDb;
use crate::error::{About, Error, Result};
use crate::sequence::{Alphabet, Source};

/// What is given as a database, or to make one from.
pub enum Input {
    Built(Box<Database>),
    Blast(BlastDb),
    Sequences(Source<'static>),
}

impl Input {
    /// A file comes before a BLAST database of the same name. The alphabet chooses between two of those.
    pub fn open(path: &Path, alphabet: Option<Alphabet>) -> Result<Self> {
        Self::open_copying(path, alphabet, 0)
    }

    fn open_copying(path: &Path, alphabet: Option<Alphabet>, copy_up_to: usize) -> Result<Self> {
        if path == Path::new("-") {
            return Source::open(path).map(Self::Sequences);
        }
        let may_be_blast =
            path.is_dir() || !path.exists() || (BlastDb::is_file_name(path) && !Database::is_meant(path));
        match may_be_blast.then(|| BlastDb::find(path, alphabet)).transpose()?.flatten() {
            Some(database) => Ok(Self::Blast(database)),
            None => foreign(path).map_or_else(
                || Self::open_file(path, copy_up_to),
                |what| Err(Error::input(what).about(path.display())),
            ),
        }
    }

    pub(super) fn open_file(path: &Path, copy_up_to: usize) -> Result<Self> {
        // A pipe can be opened and read only once.
        let name = path.display().to_string();
        let (mut file, mut head) = (File::open(path).about(&name)?, Vec::new());
        file.by_ref().take(format::MAGIC.len() as u64).read_to_end(&mut head).about(&name)?;
        if !head.is_empty() && format::MAGIC.starts_with(&head) {
            let (map, watch) = hold(file, copy_up_to).about(&name)?;
            return Ok(Self::Built(Box::new(Database { watch, ..Database::from_map(map, &name).about(&name)? })));
        }
        Source::new(&name, std::io::Cursor::new(head).chain(file)).map(Self::Sequences)
    }
}

impl Database {
    /// Whether a file's name or its first bytes say that it is one, whole or not.
    pub fn is_meant(file: &Path) -> bool {
        let mut head = [0; format::MAGIC.len()];
        let mut has_magic =
            || File::open(file).and_then(|mut file| file.read_exact(&mut head)).is_ok() && head == format::MAGIC;
        file.is_file() && (file.extension().is_some_and(|ending| ending == "swdb") || has_magic())
    }
}

/// What a name stands for, if other programs find a database by it.
fn foreign(path: &Path) -> Option<String> {
    let with = |ending: &str| Some(path.with_added_extension(ending)).filter(|other| other.is_file());
    let is_part = path.extension().is_some_and(|ending| ending == "index" || ending == "dbtype" || ending == "lookup");
    let stem = if is_part { path.with_extension("") } else { path.to_owned() };
    if stem.with_added_extension("dbtype").is_file() {
        return Some(format!(
            "this is an MMseqs2 database; give swoop the file from `mmseqs convert2fasta {} db.fasta`",
            stem.display()
        ));
    }
    match (path.exists(), with("swdb"), with("dmnd")) {
        (false, Some(own), _) => {
            Some(format!("there is no such file; give the database's whole name, {}", own.display()))
        }
        (false, _, Some(other)) => {
            Some(format!("this is a DIAMOND database; give swoop what `diamond getseq -d {}` prints", other.display()))
        }
        _ => None,
    }
}

/// How databases are opened.
#[derive(Clone, Default)]
pub struct Loader {
    pub declared: Option<Alphabet>,
    /// Whether a temporary database gets bundles.
    pub bundles: bool,
    pub cache: Option<Cache>,
    /// A database file of up to this size is copied into memory, where nothing that happens to the file can reach it.
    pub copy_up_to: usize,
}

impl Loader {
    /// Opens a database file, or builds a temporary one.
    pub fn load(&self, paths: &[PathBuf]) -> Result<Database> {
        if paths.is_empty() {
            return Err(Error::usage("no database was given"));
        }
        let mut builder = self.builder();
        for path in paths {
            match (Input::open_copying(path, self.declared, self.copy_up_to)?, self.declared) {
                (Input::Built(database), Some(alphabet)) if alphabet != database.alphabet() => {
                    return Err(Error::usage(format!(
                        "{} was built as {}; to search it as {alphabet}, rebuild it with makedb --alphabet {alphabet}",
                        database.name,
                        database.alphabet()
                    )));
                }
                (Input::Blast(database), Some(alphabet)) if alphabet != database.alphabet => {
                    return Err(Error::usage(format!("{} holds {}, not {alphabet}", database.name, database.alphabet)));
                }
                (Input::Built(database), _) if paths.len() == 1 => return Ok(*database),
                (Input::Blast(database), _) if paths.len() == 1 => return self.convert(&database),
                (input, _) => builder.add(input)?,
            }
        }
        builder.into_database()
    }

    pub fn convert(&self, source: &BlastDb) -> Result<Database> {
        if let Some(database) = self.cache.as_ref().map(|cache| cache.open(source)).transpose()?.flatten() {
            return Ok(database);
        }
        let mut builder = self.builder();
        builder.add_blast(source)?;
        builder.into_database()
    }

    /// For a temporary database.
    pub fn builder(&self) -> Builder {
        Builder::new(&std::env::temp_dir(), self.declared, self.bundles)
    }
}
