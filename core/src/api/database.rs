//! The public API's databases: opening one, and building one.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Sequence;
use crate::database::{self, DatabaseInput, DatabaseLoader, DatabaseWriter, TranslationCache};
use crate::error::{Error, Result};
use crate::sequence::Alphabet;
use crate::staged_file::StagedFile;
use crate::warning::Warning;

/// A database that is ready to search. Clones are cheap and share it, also among threads.
#[derive(Clone)]
pub struct Database {
    inner: Arc<database::Database>,
    /// The six frames of a DNA database, kept for every search that translates it.
    pub(super) translations: Arc<TranslationCache>,
}

impl Database {
    /// Opens a database from `swoop makedb` or [`DatabaseBuilder::write`], a database from `makeblastdb`, or a
    /// sequence file. The path `-` reads sequences from standard input.
    ///
    /// The first kind is mapped into memory and opens at once. Do not write to that file while it is open: to replace
    /// it, rename another over it. The other kinds are converted on each call, in the folder for temporary files.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::load(&DatabaseLoader { makes_bundles: true, ..DatabaseLoader::default() }, &[path.as_ref().to_owned()])
    }

    /// Whether it holds proteins or DNA.
    pub fn alphabet(&self) -> Alphabet {
        self.inner.alphabet()
    }

    /// The number of records, which is at least 1.
    pub fn records(&self) -> u64 {
        self.inner.summary().records.into()
    }

    /// The number of letters in all the records.
    pub fn residues(&self) -> u64 {
        self.inner.summary().residues
    }

    /// What was dropped, reinterpreted or guessed in building the database. A database that was opened from its own
    /// file has no warnings.
    pub fn warnings(&self) -> &[Warning] {
        &self.inner.warnings
    }
}

#[doc(hidden)]
impl Database {
    pub fn load(loader: &DatabaseLoader, paths: &[PathBuf]) -> Result<Self> {
        loader.load(paths).map(Self::from_inner)
    }

    pub fn from_inner(database: database::Database) -> Self {
        Self { inner: Arc::new(database), translations: Arc::new(TranslationCache::unlimited()) }
    }

    pub fn inner(&self) -> &Arc<database::Database> {
        &self.inner
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("Database");
        fields
            .field("alphabet", &self.alphabet())
            .field("records", &self.records())
            .field("residues", &self.residues());
        fields.finish_non_exhaustive()
    }
}

/// Builds a database from files and sequences, as `swoop makedb` does. Records keep the order in which they are added.
///
/// ```
/// use swoop_core::{Alphabet, Database, DatabaseBuilder, Sequence};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("genes.swdb");
/// let genes = [Sequence::new("a", "ATGGTGCTGTCTCCTGCC")?, Sequence::new("b", "ATGGTGCATCTGACTCCT")?];
/// DatabaseBuilder::new().sequences(genes).write(&path)?;
///
/// let database = Database::open(&path)?;
/// assert_eq!((database.alphabet(), database.records()), (Alphabet::Dna, 2));
/// # Ok::<(), swoop_core::Error>(())
/// ```
#[derive(Debug, Default)]
#[must_use = "nothing is read until `build` or `write` is called"]
pub struct DatabaseBuilder {
    alphabet: Option<Alphabet>,
    inputs: Vec<BuilderInput>,
}

/// What has been added to a [`DatabaseBuilder`].
#[derive(Debug)]
enum BuilderInput {
    File(PathBuf),
    Sequences(Vec<Sequence>),
}

impl DatabaseBuilder {
    /// A builder with no input yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Says whether the sequences are proteins or DNA. By default they are DNA if their letters look like it.
    pub fn alphabet(self, alphabet: Alphabet) -> Self {
        Self { alphabet: Some(alphabet), ..self }
    }

    /// Adds all the records of anything that [`Database::open`] takes.
    pub fn file(mut self, path: impl AsRef<Path>) -> Self {
        self.inputs.push(BuilderInput::File(path.as_ref().to_owned()));
        self
    }

    /// Adds a record for each sequence.
    pub fn sequences(mut self, sequences: impl IntoIterator<Item = Sequence>) -> Self {
        self.inputs.push(BuilderInput::Sequences(sequences.into_iter().collect()));
        self
    }

    /// Builds a temporary database, which leaves no file behind.
    pub fn build(self) -> Result<Database> {
        self.read_inputs(&std::env::temp_dir())?.into_database().map(Database::from_inner)
    }

    /// Writes the database to a file, which appears whole or not at all, and opens it.
    ///
    /// An existing file is replaced, unless it is one of the sequence files that were added.
    pub fn write(self, path: impl AsRef<Path>) -> Result<Database> {
        self.write_observed(path.as_ref(), |_| ())
    }

    /// [`Self::write`], which first tells the caller of the temporary file, so that it can be removed on a signal.
    #[doc(hidden)]
    pub fn write_observed(self, path: &Path, on_temporary_file: impl FnOnce(&Path)) -> Result<Database> {
        let files = self.inputs.iter().filter_map(|input| match input {
            BuilderInput::File(file) => Some(file),
            BuilderInput::Sequences(_) => None,
        });
        // A database loses nothing by being built again in its own place.
        let is_database = |file: &Path| file.is_file() && database::Database::read_summary(file).is_ok();
        crate::staged_file::protect_inputs(Some(path), files.filter(|file| !is_database(file)))?;
        let staged = StagedFile::create(path)?;
        on_temporary_file(staged.temporary_path());
        let warnings = self.read_inputs(staged.folder())?.write(staged.file())?;
        staged.commit()?;
        let mut database = database::Database::open_native(path)?;
        database.warnings = warnings;
        Ok(Database::from_inner(database))
    }

    /// The writer keeps its temporary files in `folder`.
    fn read_inputs(self, folder: &Path) -> Result<DatabaseWriter> {
        if self.inputs.iter().all(|input| matches!(input, BuilderInput::Sequences(sequences) if sequences.is_empty())) {
            return Err(Error::input("there are no sequences to build a database from"));
        }
        let mut writer = DatabaseWriter::new(folder, self.alphabet, true);
        for input in self.inputs {
            match input {
                BuilderInput::File(path) => writer.add(DatabaseInput::open(&path, self.alphabet)?)?,
                BuilderInput::Sequences(sequences) => {
                    for sequence in sequences {
                        writer.add_sequence(&sequence.inner, sequence.parse_warnings())?;
                    }
                }
            }
        }
        Ok(writer)
    }
}
