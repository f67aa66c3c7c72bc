//! Keeps BLAST databases that have been converted to swoop's format on disk, so that `DatabaseLoader` converts each
//! only once. A fault in the cache must never fail a search.
//!
//! An entry is `PATH-STATE.swdb`, named by hashes of the source's paths and of the state of its files. It appears by a
//! rename, and is verified whole before use. `PATH.lock` lets one process convert while the others wait, and holds the
//! source's path.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use twox_hash::XxHash3_128;

use super::{Database, DatabaseWriter};
use crate::blastdb::BlastDb;
use crate::error::{ErrorKind, Result};

/// Goes up when a conversion would give other content.
const CONVERSION_VERSION: u8 = 1;
/// The coarsest resolution of file systems' modification times. A file that changes twice within it may keep its time.
const COARSEST_MTIME_STEP: Duration = Duration::from_secs(2);

/// A folder of converted BLAST databases.
#[derive(Clone)]
pub struct ConversionCache {
    pub folder: PathBuf,
    /// The limit on the size of all entries together.
    pub max_bytes: u64,
    /// A database with fewer letters is not cached.
    pub min_letters: u64,
}

fn digest<'a>(parts: impl Iterator<Item = &'a [u8]>) -> String {
    let mut hash = XxHash3_128::new();
    for part in parts {
        hash.write(&part.len().to_le_bytes());
        hash.write(part);
    }
    format!("{:032x}", hash.finish_128())
}

/// A hash that changes when any of the source's files does. `None` if a file is missing, or was modified so recently,
/// on a file system with coarse times, that it could change again unnoticed.
fn state_hash(source: &BlastDb) -> Option<String> {
    let stamp = |file: &PathBuf| {
        let metadata = fs::metadata(file).ok()?;
        let is_fresh = metadata.ctime_nsec() == 0
            && metadata.modified().ok()?.elapsed().is_ok_and(|age| age < COARSEST_MTIME_STEP);
        let times = [metadata.mtime(), metadata.mtime_nsec(), metadata.ctime(), metadata.ctime_nsec()];
        (!is_fresh).then(|| format!("{CONVERSION_VERSION} {file:?} {} {} {times:?}", metadata.len(), metadata.ino()))
    };
    let stamps = source.files().iter().map(stamp).collect::<Option<Vec<_>>>()?;
    Some(digest(stamps.iter().map(|stamp| stamp.as_bytes())))
}

impl ConversionCache {
    pub fn new(folder: PathBuf, max_bytes: u64) -> Self {
        // A smaller database is converted in a few hundredths of a second.
        Self { folder, max_bytes, min_letters: 2_000_000 }
    }

    /// The converted database, which is made first if there is no entry. `None` if the caller must convert the source
    /// itself. An error is a fault of the source, never of the cache.
    pub fn open(&self, source: &BlastDb) -> Result<Option<Database>> {
        let Some(state) =
            state_hash(source).filter(|_| (self.min_letters..self.max_bytes).contains(&source.letter_count()))
        else {
            return Ok(None);
        };
        let path_hash = digest(source.root_files.iter().map(|root| root.as_os_str().as_bytes()));
        let entry = self.folder.join(format!("{path_hash}-{state}.swdb"));
        if let Some(database) = open_entry(&entry, source) {
            return Ok(Some(database));
        }
        let Ok(_lock) = self.lock(&path_hash, source) else { return Ok(None) };
        if let Some(database) = open_entry(&entry, source) {
            return Ok(Some(database));
        }
        self.evict(&path_hash, None);
        match self.convert(source, &path_hash) {
            Ok((database, file)) => {
                let fits = file.as_file().metadata().is_ok_and(|metadata| metadata.len() <= self.max_bytes);
                if fits && state_hash(source) == Some(state) && file.persist(&entry).is_ok() {
                    self.evict(&path_hash, Some(&entry));
                }
                Ok(Some(database))
            }
            // The disk may be full. If it is the source that cannot be read, the caller's own conversion will fail too.
            Err(error) if error.kind() == ErrorKind::Io => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn lock(&self, path_hash: &str, source: &BlastDb) -> std::io::Result<File> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
        let mut file = File::options().write(true).create(true).truncate(false).open(self.lock_path(path_hash))?;
        file.lock()?;
        file.write_all(source.root_files[0].as_os_str().as_bytes())?;
        Ok(file)
    }

    fn lock_path(&self, path_hash: &str) -> PathBuf {
        self.folder.join(format!("{path_hash}.lock"))
    }

    fn convert(&self, source: &BlastDb, path_hash: &str) -> Result<(Database, tempfile::NamedTempFile)> {
        let file =
            tempfile::Builder::new().prefix(&format!("{path_hash}-")).suffix(".partial").tempfile_in(&self.folder)?;
        let mut writer = DatabaseWriter::new(&self.folder, None, true);
        writer.add_blast(source)?;
        writer.write(file.as_file())?;
        Ok((Database::from_map(super::map_file(file.as_file())?, &source.name)?, file))
    }

    /// Removes the entries of the source with `current_hash` other than `kept`, abandoned conversions, and the files of
    /// sources that are gone. Then removes the least recently used entries until the rest fit.
    fn evict(&self, current_hash: &str, kept: Option<&Path>) {
        let mut entries = Vec::new();
        for file in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let (name, path) = (file.file_name().to_string_lossy().into_owned(), file.path());
            let Some((path_hash, extension)) = parse_file_name(&name) else { continue };
            let Ok(metadata) = file.metadata() else { continue };
            let is_idle = || File::open(self.lock_path(path_hash)).map_or(true, |lock| lock.try_lock().is_ok());
            let is_gone = || {
                fs::read(self.lock_path(path_hash))
                    .map_or(true, |root| !Path::new(std::ffi::OsStr::from_bytes(&root)).exists())
            };
            let is_stale = match extension {
                _ if path_hash == current_hash => extension != "lock" && Some(&*path) != kept,
                "partial" => is_idle(),
                _ => is_gone() && is_idle(),
            };
            if is_stale {
                fs::remove_file(&path).ok();
            } else if extension == "swdb" {
                entries.push((Some(&*path) == kept, metadata.modified().ok(), metadata.len(), path));
            }
        }
        entries.sort_unstable();
        let mut total: u64 = entries.iter().map(|entry| entry.2).sum();
        for (_, _, bytes, path) in entries {
            if total > self.max_bytes && fs::remove_file(path).is_ok() {
                total -= bytes;
            }
        }
    }
}

/// The path hash and the extension, if the cache made a file of this name. The folder may hold the user's files too.
fn parse_file_name(name: &str) -> Option<(&str, &str)> {
    let (path_hash, extension) = (name.get(..32)?, name.rsplit_once('.')?.1);
    let is_cache_file =
        path_hash.bytes().all(|byte| byte.is_ascii_hexdigit()) && ["swdb", "partial", "lock"].contains(&extension);
    is_cache_file.then_some((path_hash, extension))
}

/// Opens an entry and marks it as just used. `None` if the entry is missing or damaged.
fn open_entry(entry: &Path, source: &BlastDb) -> Option<Database> {
    let read = || -> Result<Database> {
        let mut database = Database::open_native(entry)?;
        // No watch is needed, as only swoop writes here, and a watch would misfire: each use sets the entry's time.
        database.watch = None;
        super::verify::verify_blocks(&database)?;
        Ok(Database { name: source.name.clone(), ..database })
    };
    let database = read().ok()?;
    File::open(entry).and_then(|file| file.set_modified(SystemTime::now())).ok();
    Some(database)
}
