//! The flags that restrict a search to some records.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::search::Selection;
use crate::sequence::{Source, id_of};

const MAX_LIST_FILE: usize = 1 << 30;

#[derive(clap::Args)]
#[command(next_help_heading = "Records")]
pub struct ListFlags {
    /// Search only these ids or UniProt accessions, one to a line
    #[arg(long, value_name = "FILE")]
    ids: Option<PathBuf>,
    /// Search only these UniProt taxon ids (OX= in the header), without their descendants
    #[arg(long, value_name = "N,N|FILE")]
    taxids: Option<String>,
    /// Leave out these ids
    #[arg(long, value_name = "FILE")]
    exclude_ids: Option<PathBuf>,
    /// Leave out these taxon ids
    #[arg(long, value_name = "N,N|FILE")]
    exclude_taxids: Option<String>,
}

impl ListFlags {
    /// Every value that may name a file.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let taxa = [&self.taxids, &self.exclude_taxids].into_iter().flatten().map(Path::new);
        [self.ids.as_deref(), self.exclude_ids.as_deref()].into_iter().flatten().chain(taxa)
    }

    /// What to include, and what to exclude.
    pub fn selections(&self) -> Result<(Selection, Selection)> {
        let include = selection(self.ids.as_deref(), self.taxids.as_deref())?;
        if include.is_empty() && (self.ids.is_some() || self.taxids.is_some()) {
            return Err(Error::input("the list of records to search is empty"));
        }
        Ok((include, selection(self.exclude_ids.as_deref(), self.exclude_taxids.as_deref())?))
    }
}

fn selection(ids: Option<&Path>, taxa: Option<&str>) -> Result<Selection> {
    let taxa = match taxa {
        Some(path)
            if path.contains(|c: char| !c.is_ascii_digit() && c != ',' && c != ' ') && Path::new(path).exists() =>
        {
            entries(Path::new(path))?.join(",")
        }
        other => other.unwrap_or_default().to_owned(),
    };
    let taxon = |word: &str| {
        word.parse().map_err(|_| Error::usage(format!("{word:.80} is neither a taxon id nor a file of them")))
    };
    let taxa = taxa.split([',', ' ']).filter(|word| !word.is_empty()).map(taxon).collect::<Result<_>>()?;
    Ok(Selection { ids: ids.map_or(Ok(Vec::new()), entries)?, taxa })
}

/// The first word of each line, so that a list of FASTA headers or a table's first column works too.
fn entries(path: &Path) -> Result<Vec<String>> {
    let text = Source::open(path)?.read_all(MAX_LIST_FILE)?;
    let words = text.split(['\n', '\r']).map(|line| id_of(line.trim_start_matches([' ', '\t', '>'])).trim_matches('"'));
    Ok(words.filter(|word| !word.is_empty() && !word.starts_with('#')).map(str::to_owned).collect())
}
