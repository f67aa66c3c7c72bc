//! The rules by which an alias file selects records and deflines. They are applied as a BLAST database is converted.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::damaged;
use super::defline::BlastDefline;
use crate::error::{ErrorContext, Result};
use crate::sequence::{IdSet, id_list};

/// What a list file holds: an alias's `OIDLIST`, `GILIST`, `SEQIDLIST` or `TAXIDLIST`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AliasListKind {
    Ordinals,
    Gis,
    Ids,
    Taxa,
}

/// One condition of an alias file that a defline must meet.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AliasRule {
    /// The deflines, or for ordinals the records, that this list file names.
    InList(AliasListKind, PathBuf),
    /// The deflines that have this bit, from 1, among their memberships.
    MembershipBit(u32),
    /// The records with these numbers in their volume.
    OrdinalRange(Range<u32>),
}

impl AliasRule {
    pub fn list_file(&self) -> Option<&Path> {
        if let Self::InList(_, file) = self { Some(file) } else { None }
    }

    pub fn uses_ordinals(&self) -> bool {
        matches!(self, Self::InList(AliasListKind::Ordinals, _) | Self::OrdinalRange(_))
    }
}

/// The content of a list file. GI numbers are held as ids.
pub enum AliasListContent {
    /// A bit for each record, starting with the highest bit of each byte.
    Ordinals(Vec<u8>),
    Ids(Vec<String>),
    Taxa(HashSet<u32>),
}

/// Reads the list file of each rule that has one.
pub fn read_lists<'a>(rules: impl Iterator<Item = &'a AliasRule>) -> Result<HashMap<&'a AliasRule, AliasListContent>> {
    let mut lists = HashMap::new();
    for rule in rules {
        if let (AliasRule::InList(kind, file), false) = (rule, lists.contains_key(rule)) {
            let content = match kind {
                AliasListKind::Ordinals => AliasListContent::Ordinals(read_ordinal_mask(file)?),
                AliasListKind::Gis => AliasListContent::Ids(id_list::read_gis(file)?),
                AliasListKind::Ids => AliasListContent::Ids(id_list::read_ids(file)?),
                AliasListKind::Taxa => AliasListContent::Taxa(id_list::read_taxa(file)?.into_iter().collect()),
            };
            lists.insert(rule, content);
        }
    }
    Ok(lists)
}

/// Reads an `OIDLIST` file: the last record's number in 4 big-endian bytes, and then the bits, which are returned.
fn read_ordinal_mask(file: &Path) -> Result<Vec<u8>> {
    let bytes = std::fs::read(file).context(file.display())?;
    let bits = bytes.split_first_chunk().filter(|(last, bits)| u32::from_be_bytes(**last) as usize <= 8 * bits.len());
    bits.map(|(_, bits)| bits.to_vec()).ok_or_else(|| damaged(file, "the mask is cut short"))
}

/// Tests deflines against alias rules, using the lists from [`read_lists`].
pub struct AliasFilter<'a> {
    lists: &'a HashMap<&'a AliasRule, AliasListContent>,
    id_sets: HashMap<&'a AliasRule, IdSet<'a>>,
}

impl<'a> AliasFilter<'a> {
    pub fn new(lists: &'a HashMap<&AliasRule, AliasListContent>) -> Self {
        let set = |(&rule, content): (&&'a AliasRule, &'a AliasListContent)| match content {
            AliasListContent::Ids(ids) => Some((rule, IdSet::new(ids))),
            _ => None,
        };
        Self { lists, id_sets: lists.iter().filter_map(set).collect() }
    }

    /// Whether a defline passes all the rules. `record` is its record's number in the volume.
    pub fn accepts(&self, rules: &[AliasRule], record: u32, defline: &BlastDefline) -> bool {
        rules.iter().all(|rule| match rule {
            AliasRule::MembershipBit(bit) => bit.checked_sub(1).is_none_or(|bit| {
                defline.memberships.get(bit as usize / 32).is_some_and(|word| word >> (bit % 32) & 1 == 1)
            }),
            AliasRule::OrdinalRange(records) => records.contains(&record),
            AliasRule::InList(..) => match &self.lists[rule] {
                AliasListContent::Ordinals(bits) => {
                    bits.get(record as usize / 8).is_some_and(|byte| byte << (record % 8) >= 0x80)
                }
                AliasListContent::Ids(_) => self.id_sets[rule].matches(defline.as_defline()),
                AliasListContent::Taxa(taxa) => taxa.contains(&defline.taxon),
            },
        })
    }
}
