//! Reads the names of taxa from NCBI's `names.dmp`, for the hits that are reported.

use std::ops::Range;
use std::path::Path;

use super::tree::{TaxonRank, TaxonTree};
use super::{number, read_dump};
use crate::error::Result;

/// The kinds of name in `names.dmp` that are kept.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum NameClass {
    Scientific,
    GenBankCommon,
    Common,
    BlastName,
}

/// The names of all taxa, in memory.
pub struct TaxonNames {
    text: Vec<u8>,
    /// Where each name is in `text`, sorted by taxon and class.
    ranges: Vec<((u32, NameClass), Range<usize>)>,
}

impl TaxonNames {
    pub fn read(folder: &Path) -> Result<Self> {
        let mut text = Vec::new();
        let mut ranges = Vec::new();
        read_dump(&folder.join("names.dmp"), |[id, name, _unique, class]| {
            let class = match class {
                b"scientific name" => NameClass::Scientific,
                b"genbank common name" => NameClass::GenBankCommon,
                b"common name" => NameClass::Common,
                b"blast name" => NameClass::BlastName,
                _ => return number(id).map(drop),
            };
            ranges.push(((number(id)?, class), text.len()..text.len() + name.len()));
            text.extend_from_slice(name);
            Some(())
        })?;
        ranges.sort_by_key(|range| range.0);
        Ok(Self { text, ranges })
    }

    fn name(&self, id: u32, class: NameClass) -> Option<String> {
        let (key, range) = self.ranges.get(self.ranges.partition_point(|range| range.0 < (id, class)))?;
        (*key == (id, class)).then(|| String::from_utf8_lossy(&self.text[range.clone()]).into_owned())
    }

    /// A taxon's scientific name, common name, BLAST name and kingdom. As in BLAST, the scientific name stands in for a
    /// missing common name.
    pub fn lookup(&self, id: u32, tree: &TaxonTree) -> Option<[String; 4]> {
        let id = tree.current_id(id);
        let scientific = self.name(id, NameClass::Scientific)?;
        let common = self.name(id, NameClass::GenBankCommon).or_else(|| self.name(id, NameClass::Common));
        let blast_name = tree.lineage(id).find_map(|(id, _)| self.name(id, NameClass::BlastName));
        let kingdom = tree.lineage(id).find(|&(_, rank)| rank == TaxonRank::Kingdom);
        let kingdom = kingdom.and_then(|(id, _)| self.name(id, NameClass::Scientific));
        Some([
            scientific.clone(),
            common.unwrap_or(scientific),
            blast_name.unwrap_or_default(),
            kingdom.unwrap_or_default(),
        ])
    }
}
