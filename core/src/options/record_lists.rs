//! The options that restrict a search to some records, by id or taxon. A flag may name a file, but an HTTP parameter
//! holds the list itself. The search turns the lists into its `RecordFilter` before ranking.

use std::path::{Path, PathBuf};

use super::declare::OptionGroup;
use super::parameter::FromParameter;
use crate::error::{Error, Result};
use crate::sequence::id_list;

/// The records that have any of these ids or taxa.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RecordSelection {
    pub ids: Vec<String>,
    pub taxa: Vec<u32>,
}

impl RecordSelection {
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty() && self.taxa.is_empty()
    }
}

// The records to search and to leave out. The private fields are the flags as given, which `read_files` turns into
// `include` and `exclude`. This is no doc comment, since clap would take that as the command's `about` text.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Records"))]
pub struct RecordLists {
    /// Search only the records with the ids or UniProt accessions in this file, one to a line
    #[cfg_attr(feature = "clap", arg(long, value_name = "FILE"))]
    ids: Option<PathBuf>,
    /// Search only the records of these taxon ids, and with --taxonomy of their descendants
    #[cfg_attr(feature = "clap", arg(long, value_name = "N,N|FILE"))]
    taxids: Option<String>,
    /// Leave out the records with the ids or UniProt accessions in this file
    #[cfg_attr(feature = "clap", arg(long, value_name = "FILE"))]
    exclude_ids: Option<PathBuf>,
    /// Leave out the records of these taxon ids, and with --taxonomy of their descendants
    #[cfg_attr(feature = "clap", arg(long, value_name = "N,N|FILE"))]
    exclude_taxids: Option<String>,
    /// The records to search. If this is empty, all are searched.
    #[cfg_attr(feature = "clap", arg(skip))]
    pub include: RecordSelection,
    /// The records to leave out, even if `include` has them.
    #[cfg_attr(feature = "clap", arg(skip))]
    pub exclude: RecordSelection,
}

impl RecordLists {
    /// The names of the HTTP parameters. If one is repeated, [`OptionGroup::set`] adds to its list.
    pub const NAMES: [&str; 4] = ["ids", "taxids", "exclude-ids", "exclude-taxids"];

    pub fn new(include: RecordSelection, exclude: RecordSelection) -> Self {
        Self { include, exclude, ..Self::default() }
    }

    /// The values of the flags that may name a file.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let taxa = [&self.taxids, &self.exclude_taxids].into_iter().flatten().map(Path::new);
        [self.ids.as_deref(), self.exclude_ids.as_deref()].into_iter().flatten().chain(taxa)
    }

    /// Replaces the flags by the lists that they give or name. Only the command line may call this, as it opens files.
    pub fn read_files(&mut self) -> Result<()> {
        let include = read_selection(self.ids.as_deref(), self.taxids.as_deref())?;
        if include.is_empty() && (self.ids.is_some() || self.taxids.is_some()) {
            return Err(Error::input("the list of records to search is empty"));
        }
        let exclude = read_selection(self.exclude_ids.as_deref(), self.exclude_taxids.as_deref())?;
        *self = Self::new(include, exclude);
        Ok(())
    }
}

impl OptionGroup for RecordLists {
    fn set(&mut self, name: &str, text: &str) -> Option<Result<(), String>> {
        /// An empty list of records to search would mean all of them.
        fn non_empty<T>(list: Vec<T>) -> Result<Vec<T>, String> {
            if list.is_empty() { Err("the list is empty".to_owned()) } else { Ok(list) }
        }
        Some(match name {
            "ids" => FromParameter::parse(text).and_then(non_empty).map(|mut ids| self.include.ids.append(&mut ids)),
            "taxids" => {
                FromParameter::parse(text).and_then(non_empty).map(|mut taxa| self.include.taxa.append(&mut taxa))
            }
            "exclude-ids" => FromParameter::parse(text).map(|mut ids| self.exclude.ids.append(&mut ids)),
            "exclude-taxids" => FromParameter::parse(text).map(|mut taxa| self.exclude.taxa.append(&mut taxa)),
            _ => return None,
        })
    }

    /// Lists nothing, because every release knows these options.
    fn changed_by_name(&self) -> Vec<(String, bool)> {
        Vec::new()
    }
}

fn read_selection(ids: Option<&Path>, taxa: Option<&str>) -> Result<RecordSelection> {
    let taxa = match taxa {
        Some(path)
            if path.contains(|c: char| !c.is_ascii_digit() && c != ',' && c != ' ') && Path::new(path).exists() =>
        {
            id_list::read_ids(Path::new(path))?.join(",")
        }
        other => other.unwrap_or_default().to_owned(),
    };
    let taxon = |word: &str| {
        word.parse().map_err(|_| Error::usage(format!("{word:.80} is neither a taxon id nor a file of them")))
    };
    let taxa = taxa.split([',', ' ']).filter(|word| !word.is_empty()).map(taxon).collect::<Result<_>>()?;
    Ok(RecordSelection { ids: ids.map_or(Ok(Vec::new()), id_list::read_ids)?, taxa })
}
