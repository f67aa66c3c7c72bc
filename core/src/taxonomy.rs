//! NCBI's taxonomy: the descendants of the taxa in a list, and the names of a hit's taxa.
//!
//! Lists of taxa are expanded before a search starts, and names are added to its results as they leave. So the search
//! itself and a cluster's workers need no taxonomy.

mod names;
mod taxdb;
mod tree;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::database::Database;
use crate::error::{Error, ErrorContext, Result};
use crate::results::{NamedTaxon, ResultChunk};
use crate::sequence::Defline;
use crate::warning::{Warning, WarningKind};
use names::TaxonNames;
use taxdb::Taxdb;
use tree::TaxonTree;

/// A name is cut to this many characters, which keeps a hit's messages small.
const MAX_NAME_CHARS: usize = 200;

/// A folder with NCBI's taxonomy dump or BLAST's `taxdb`. Its files are read when they are first needed.
pub struct Taxonomy {
    folder: PathBuf,
    /// Whether the folder has NCBI's dump, and not only the names in BLAST's `taxdb`.
    has_dump: bool,
    tree: OnceLock<Result<TaxonTree>>,
    names: OnceLock<Result<TaxonNames>>,
    taxdb: OnceLock<Result<Taxdb>>,
}

fn get_or_read<T>(cell: &OnceLock<Result<T>>, read: impl FnOnce() -> Result<T>) -> Result<&T> {
    cell.get_or_init(read).as_ref().map_err(Error::clone)
}

impl Taxonomy {
    pub fn open(folder: &Path) -> Result<Self> {
        for file in ["nodes.dmp", "names.dmp"].map(|name| folder.join(name)) {
            std::fs::metadata(&file)
                .context(file.display())
                .context("a taxonomy is a folder with NCBI's nodes.dmp and names.dmp")?;
        }
        Ok(Self::unloaded(folder, true))
    }

    /// The first NCBI dump in these folders, or else the first `taxdb`. The folders are BLAST's search path.
    pub fn find(folders: &[PathBuf]) -> Option<Self> {
        let dump = folders.iter().find_map(|folder| Self::open(folder).ok());
        dump.or_else(|| Some(Self::unloaded(folders.iter().find(|folder| Taxdb::exists_in(folder))?, false)))
    }

    fn unloaded(folder: &Path, has_dump: bool) -> Self {
        let (tree, names, taxdb) = Default::default();
        Self { folder: folder.to_owned(), has_dump, tree, names, taxdb }
    }

    /// Reads the files at once, so that no later call waits or fails.
    pub fn preload(self) -> Result<Self> {
        self.lookup(1).map(|_| self)
    }

    fn tree(&self) -> Result<&TaxonTree> {
        get_or_read(&self.tree, || TaxonTree::read(&self.folder))
    }

    /// Adds to a list of taxa all their descendants.
    ///
    /// Given the database, it adds only the taxa that records have: a kingdom has a million descendants, and each task
    /// of a cluster carries the list. A listed clade that no record has is then removed if a descendant stands for it,
    /// so that it causes no warning.
    pub fn expand(&self, taxa: &mut Vec<u32>, database: Option<&Database>) -> Result<()> {
        if !self.has_dump || taxa.is_empty() {
            return Ok(());
        }
        let in_database = database.map(Database::taxa).transpose()?;
        let is_present = |taxon: &u32| in_database.is_none_or(|in_database| in_database.contains(taxon));
        let tree = self.tree()?;
        taxa.extend(tree.descendants(taxa).into_iter().filter(is_present));
        let mut covered = std::collections::HashSet::new();
        for &taxon in taxa.iter().filter(|taxon| is_present(taxon)) {
            tree.lineage(tree.current_id(taxon)).all(|(ancestor, _)| covered.insert(ancestor));
        }
        taxa.retain(|taxon| is_present(taxon) || !covered.contains(&tree.current_id(*taxon)));
        Ok(())
    }

    fn lookup(&self, id: u32) -> Result<Option<NamedTaxon>> {
        let names = match self.has_dump {
            true => get_or_read(&self.names, || TaxonNames::read(&self.folder))?.lookup(id, self.tree()?),
            false => get_or_read(&self.taxdb, || Taxdb::open(&self.folder))?.lookup(id)?,
        };
        Ok(names.map(|names| NamedTaxon { id, names: names.map(|name| name.chars().take(MAX_NAME_CHARS).collect()) }))
    }
}

/// A function that adds the taxa's names to the hits of each result chunk, if `is_wanted`. Without a taxonomy, it adds
/// a warning to the first chunk instead.
pub fn taxon_annotator(taxonomy: Option<&Taxonomy>, is_wanted: bool) -> impl FnMut(ResultChunk) -> Result<ResultChunk> {
    let mut warning =
        Some(Warning::new(WarningKind::NoTaxonomy, "there is no taxonomy, so the taxa have no names; use --taxonomy"));
    move |mut chunk| {
        match taxonomy {
            _ if !is_wanted => {}
            None => chunk.warnings.extend(warning.take()),
            Some(taxonomy) => {
                for hit in &mut chunk.hits {
                    let ids = std::collections::BTreeSet::from_iter(hit.deflines().filter_map(Defline::taxon));
                    hit.taxa =
                        ids.into_iter().filter_map(|id| taxonomy.lookup(id).transpose()).collect::<Result<_>>()?;
                }
            }
        }
        Ok(chunk)
    }
}

/// Calls `on_line` with the first `N` fields of each line of a `.dmp` file. `on_line` gives `None` for a malformed
/// line.
fn read_dump<const N: usize>(file: &Path, mut on_line: impl FnMut([&[u8]; N]) -> Option<()>) -> Result<()> {
    use std::io::BufRead;
    let mut reader = std::io::BufReader::with_capacity(1 << 20, std::fs::File::open(file).context(file.display())?);
    let mut line = Vec::new();
    for number in 1_u64.. {
        line.clear();
        if reader.read_until(b'\n', &mut line).context(file.display())? == 0 {
            break;
        }
        let mut fields = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).split(|&byte| byte == b'|');
        let fields = std::array::from_fn(|_| fields.next().unwrap_or_default().trim_ascii());
        if !line.trim_ascii().is_empty() && on_line(fields).is_none() {
            return Err(Error::input("this is not a line of NCBI's taxonomy")
                .context(format_args!("{}, line {number}", file.display())));
        }
    }
    Ok(())
}

fn number(field: &[u8]) -> Option<u32> {
    str::from_utf8(field).ok()?.parse().ok()
}
