//! The databases that a server or a worker holds. Each is loaded and verified at the start and on a reload, and
//! requests look it up by name.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::{Arc, Mutex, Weak};

use super::{Database, DatabaseLoader, TranslationCache};
use crate::error::{Error, ErrorKind, Result};
use crate::threads::{ThreadPriority, build_pool, lock};

/// A database's name and path. It is given as `NAME=PATH`, or as a path whose file name up to the first dot is the
/// name.
#[derive(Clone, Debug)]
pub struct DatabaseSpec {
    name: String,
    path: PathBuf,
}

impl DatabaseSpec {
    /// Loads and verifies the database. The copies in memory among `others` count against the loader's
    /// `max_copy_bytes`.
    fn load(&self, loader: &DatabaseLoader, others: &[Arc<Database>]) -> Result<Arc<Database>> {
        let copied = others.iter().filter(|other| !other.is_watched()).map(|other| other.map.len()).sum();
        let loader = DatabaseLoader { max_copy_bytes: loader.max_copy_bytes.saturating_sub(copied), ..loader.clone() };
        let database = loader.load(std::slice::from_ref(&self.path))?;
        database.verify()?;
        let hash = database.summary().hash_hex();
        tracing::info!(name = self.name, records = database.summary().records, hash, "database loaded");
        if database.is_watched() {
            tracing::warn!(name = self.name, "the file does not fit --db-memory, so it is mapped; never write over it");
        }
        Ok(Arc::new(database))
    }
}

impl FromStr for DatabaseSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = text.split_once('=').filter(|(name, _)| !name.contains('/') && !Path::new(text).exists());
        let file_name = Path::new(text).file_name().and_then(|name| name.to_str()).unwrap_or_default();
        match named.unwrap_or((file_name.split('.').find(|part| !part.is_empty()).unwrap_or_default(), text)) {
            ("", _) | (_, "") => Err("expected PATH or NAME=PATH".to_owned()),
            (name, path) => Ok(Self { name: name.to_owned(), path: path.into() }),
        }
    }
}

/// The named databases of a server or a worker, and their translations.
pub struct DatabaseCatalog {
    specs: Vec<DatabaseSpec>,
    loader: DatabaseLoader,
    /// The current database for each of `specs`. A request keeps the database that it started with, even after a
    /// reload.
    databases: Mutex<Vec<Arc<Database>>>,
    /// The databases that a reload has replaced, which live for as long as a request uses them.
    replaced: Mutex<Vec<Weak<Database>>>,
    pub translations: TranslationCache,
}

impl DatabaseCatalog {
    pub fn load(specs: &[DatabaseSpec], loader: DatabaseLoader, translations: TranslationCache) -> Result<Self> {
        let mut databases = Vec::new();
        for (index, spec) in specs.iter().enumerate() {
            if specs[..index].iter().any(|earlier| earlier.name == spec.name) {
                return Err(Error::usage(format!("two databases are named {}; name them with NAME=PATH", spec.name)));
            }
            databases.push(spec.load(&loader, &databases)?);
        }
        Ok(Self {
            specs: specs.to_vec(),
            loader,
            databases: Mutex::new(databases),
            replaced: Mutex::default(),
            translations,
        })
    }

    /// Opens every file again. If a file fails to load, its old database stays in place.
    pub fn reload(&self) {
        for (index, spec) in self.specs.iter().enumerate() {
            let mut others = lock(&self.databases).clone();
            let current = others.remove(index);
            match build_pool(ThreadPriority::Bulk).and_then(|pool| pool.install(|| spec.load(&self.loader, &others))) {
                // An unchanged database keeps its old copy. Otherwise each long request could hold a copy of its own.
                Ok(database) if database.has_same_content(&current) && !current.is_watched() => {}
                Ok(database) => {
                    let old = std::mem::replace(&mut lock(&self.databases)[index], database);
                    self.translations.evict(&old);
                    lock(&self.replaced).push(Arc::downgrade(&old));
                }
                Err(error) => tracing::error!(name = spec.name, "keeping the old database: {error}"),
            }
        }
    }

    pub fn all(&self) -> Vec<(String, Arc<Database>)> {
        self.specs.iter().map(|spec| spec.name.clone()).zip(lock(&self.databases).clone()).collect()
    }

    pub fn get(&self, name: &str) -> Result<Arc<Database>> {
        find_by_name(&self.all(), name).and_then(|database| database.check_unchanged().map(|()| database.clone()))
    }

    /// The content hashes of the current databases, and of the replaced databases that requests still use.
    pub fn hashes_in_use(&self) -> Vec<String> {
        let (mut used, mut replaced) = (lock(&self.databases).clone(), lock(&self.replaced));
        replaced.retain(|database| database.strong_count() > 0);
        used.extend(replaced.iter().filter_map(Weak::upgrade));
        used.iter().map(|database| database.summary().hash_hex()).collect()
    }
}

/// Looks up a database. If there is only one, an empty name means that one.
pub fn find_by_name<'a, T>(databases: &'a [(String, T)], name: &str) -> Result<&'a T> {
    let found = databases.iter().find(|(known, _)| known == name || (name.is_empty() && databases.len() == 1));
    found.map(|(_, database)| database).ok_or_else(|| {
        let names = databases.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ");
        match name {
            "" => Error::usage(format!("name a database: {names}")),
            _ => Error::new(ErrorKind::NotFound, format!("there is no database {name:.100}; there are {names}")),
        }
    })
}
