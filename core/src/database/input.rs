//! Turns the paths that a user gives as a database into an open [`Database`], before any search starts. A path may name
//! a swoop database, a BLAST database or a sequence file.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::mmap::copy_or_map;
use super::{ConversionCache, Database, DatabaseWriter, format};
use crate::blastdb::BlastDb;
use crate::error::{Error, ErrorContext, Result};
use crate::sequence::{Alphabet, TextSource};

/// An opened input, to search as a database or to build a database from.
pub enum DatabaseInput {
    /// A database in swoop's own format.
    Native(Box<Database>),
    Blast(BlastDb),
    Sequences(TextSource<'static>),
}

impl DatabaseInput {
    /// Opens whatever the path names. A file comes before a BLAST database of the same name. If the name has BLAST
    /// databases of both proteins and DNA, `alphabet` chooses.
    pub fn open(path: &Path, alphabet: Option<Alphabet>) -> Result<Self> {
        Self::open_with_copy_limit(path, alphabet, 0)
    }

    fn open_with_copy_limit(path: &Path, alphabet: Option<Alphabet>, max_copy_bytes: usize) -> Result<Self> {
        if path == Path::new("-") {
            return TextSource::open(path).map(Self::Sequences);
        }
        let may_be_blast = path.is_dir()
            || !path.exists()
            || (BlastDb::is_alias_or_index(path) && !Database::looks_like_database(path));
        match may_be_blast.then(|| BlastDb::find(path, alphabet)).transpose()?.flatten() {
            Some(database) => Ok(Self::Blast(database)),
            None => wrong_path_hint(path).map_or_else(
                || Self::open_file(path, max_copy_bytes),
                |hint| Err(Error::input(hint).context(path.display())),
            ),
        }
    }

    fn open_file(path: &Path, max_copy_bytes: usize) -> Result<Self> {
        // A pipe can be opened and read only once, so the bytes read to detect the format are handed on to the parser.
        let name = path.display().to_string();
        let mut file = File::open(path).context(&name)?;
        let mut head = Vec::new();
        file.by_ref().take(format::MAGIC.len() as u64).read_to_end(&mut head).context(&name)?;
        if !head.is_empty() && format::MAGIC.starts_with(&head) {
            let (map, watch) = copy_or_map(file, max_copy_bytes).context(&name)?;
            return Ok(Self::Native(Box::new(Database { watch, ..Database::from_map(map, &name).context(&name)? })));
        }
        TextSource::new(&name, std::io::Cursor::new(head).chain(file)).map(Self::Sequences)
    }
}

impl Database {
    /// Opens a file that must be a swoop database.
    pub fn open_native(path: &Path) -> Result<Self> {
        match DatabaseInput::open_file(path, 0)? {
            DatabaseInput::Native(database) => Ok(*database),
            _ => Err(Error::input("this is not a swoop database").context(path.display())),
        }
    }

    /// Whether a file's extension or first bytes mark it as a swoop database, even a damaged one.
    pub fn looks_like_database(file: &Path) -> bool {
        let mut head = [0; format::MAGIC.len()];
        let mut has_magic =
            || File::open(file).and_then(|mut file| file.read_exact(&mut head)).is_ok() && head == format::MAGIC;
        file.is_file() && (file.extension().is_some_and(|extension| extension == "swdb") || has_magic())
    }
}

/// The error message for a path that names a database of MMseqs2 or DIAMOND, or a swoop database without `.swdb`.
fn wrong_path_hint(path: &Path) -> Option<String> {
    let with = |extension: &str| Some(path.with_added_extension(extension)).filter(|other| other.is_file());
    let is_mmseqs_file = path
        .extension()
        .is_some_and(|extension| extension == "index" || extension == "dbtype" || extension == "lookup");
    let stem = if is_mmseqs_file { path.with_extension("") } else { path.to_owned() };
    if stem.with_added_extension("dbtype").is_file() {
        return Some(format!(
            "this is an MMseqs2 database; give swoop the file from `mmseqs convert2fasta {} db.fasta`",
            stem.display()
        ));
    }
    match (path.exists(), with("swdb"), with("dmnd")) {
        (false, Some(swoop_file), _) => {
            Some(format!("there is no such file; give the database's whole name, {}", swoop_file.display()))
        }
        (false, _, Some(diamond_file)) => Some(format!(
            "this is a DIAMOND database; give swoop what `diamond getseq -d {}` prints",
            diamond_file.display()
        )),
        _ => None,
    }
}

/// The settings with which a command or a server opens databases.
#[derive(Clone, Default)]
pub struct DatabaseLoader {
    pub declared_alphabet: Option<Alphabet>,
    /// Whether a temporary database gets bundles.
    pub makes_bundles: bool,
    /// Where converted BLAST databases are kept.
    pub cache: Option<ConversionCache>,
    /// A database file of up to this size is copied into memory, so that later writes to the file do no harm.
    pub max_copy_bytes: usize,
}

impl DatabaseLoader {
    /// Opens a single swoop database as it is. Any other inputs are converted or built into one database.
    pub fn load(&self, paths: &[PathBuf]) -> Result<Database> {
        if paths.is_empty() {
            return Err(Error::usage("no database was given"));
        }
        let mut writer = self.writer();
        for path in paths {
            match (
                DatabaseInput::open_with_copy_limit(path, self.declared_alphabet, self.max_copy_bytes)?,
                self.declared_alphabet,
            ) {
                (DatabaseInput::Native(database), Some(alphabet)) if alphabet != database.alphabet() => {
                    return Err(Error::usage(format!(
                        "{} was built as {}; to search it as {alphabet}, rebuild it with makedb --alphabet {alphabet}",
                        database.name,
                        database.alphabet()
                    )));
                }
                (DatabaseInput::Blast(database), Some(alphabet)) if alphabet != database.alphabet => {
                    return Err(Error::usage(format!("{} holds {}, not {alphabet}", database.name, database.alphabet)));
                }
                (DatabaseInput::Native(database), _) if paths.len() == 1 => return Ok(*database),
                (DatabaseInput::Blast(database), _) if paths.len() == 1 => return self.convert(&database),
                (input, _) => writer.add(input)?,
            }
        }
        writer.into_database()
    }

    /// A BLAST database in swoop's format: from the cache if possible, and otherwise as a temporary database.
    pub fn convert(&self, source: &BlastDb) -> Result<Database> {
        if let Some(database) = self.cache.as_ref().map(|cache| cache.open(source)).transpose()?.flatten() {
            return Ok(database);
        }
        let mut writer = self.writer();
        writer.add_blast(source)?;
        writer.into_database()
    }

    /// A writer for a temporary database.
    pub fn writer(&self) -> DatabaseWriter {
        DatabaseWriter::new(&std::env::temp_dir(), self.declared_alphabet, self.makes_bundles)
    }
}
