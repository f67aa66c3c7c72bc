//! Reads the databases that `makeblastdb` writes, in versions 4 and 5, so that they can be converted to swoop's format
//! before a search. `docs/blast-databases.md` describes what is read.

mod alias;
mod alias_rule;
mod ber;
mod defline;
mod path;
mod residues;
mod volume;

use std::path::{Path, PathBuf};

pub use alias::names;
use alias_rule::{AliasFilter, AliasRule};
pub use path::search_path;
use twox_hash::XxHash3_64;
use volume::Volume;

use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::sequence::{Alphabet, BlastRecordMeta, Defline, Sequence, check_title};

/// One BLAST database, or several that are read as one. Opening reads only the aliases and the index files' headers.
pub struct BlastDb {
    /// The names as the user gave them, joined by spaces.
    pub name: String,
    pub alphabet: Alphabet,
    pub title: String,
    /// The alias or index file that each name stands for.
    pub root_files: Vec<PathBuf>,
    /// The volumes in BLAST's order, which is by file name.
    volumes: Vec<SelectedVolume>,
    aliases: Vec<PathBuf>,
}

/// A volume, and the rules by which the aliases above it select its records.
struct SelectedVolume {
    volume: Volume,
    /// For each chain of aliases that leads to the volume, the rules along that chain. A defline is kept if it passes
    /// all the rules of any one chain.
    rule_sets: Vec<Vec<AliasRule>>,
}

impl BlastDb {
    /// The database with this name, or with this alias or index file, if there is one. If the name has databases of
    /// both proteins and DNA, `alphabet` must choose.
    pub fn find(name: &Path, alphabet: Option<Alphabet>) -> Result<Option<Self>> {
        let (stem, named) = path::split_extension(name);
        let found = |alphabet| path::locate(stem, alphabet).map(|_| alphabet);
        let alphabet = match (named, [Alphabet::Protein, Alphabet::Dna].map(found)) {
            (Some(named), _) => found(named),
            (None, [Some(_), Some(_)]) if alphabet.is_none() => {
                return Err(Error::usage(format!(
                    "{} names a BLAST database of proteins and one of DNA; choose with --alphabet",
                    name.display()
                )));
            }
            (None, [protein, dna]) => alphabet.and_then(found).or(protein).or(dna),
        };
        alphabet.map(|alphabet| Self::open(&[stem], alphabet)).transpose()
    }

    /// Whether a file's name is that of an alias or an index.
    pub fn is_alias_or_index(name: &Path) -> bool {
        path::split_extension(name).1.is_some()
    }

    /// Opens the databases with these names as one, looking for each in the [`search_path`].
    pub fn open(names: &[&Path], alphabet: Alphabet) -> Result<Self> {
        let mut walker = alias::AliasWalker::new(alphabet);
        let mut root_files = Vec::new();
        let mut titles = Vec::new();
        for name in names {
            let root = path::locate(name, alphabet).ok_or_else(|| Self::not_found_error(name, alphabet))?;
            if !root_files.contains(&root) {
                titles.push(walker.walk(&root, &[])?);
                root_files.push(root);
            }
        }
        let (mut volumes, aliases) = walker.finish();
        volumes.sort_by_key(|SelectedVolume { volume, .. }| {
            (volume.index_path.file_stem().map(|stem| stem.to_owned()), volume.index_path.clone())
        });
        let name = names.iter().map(|name| name.to_string_lossy()).collect::<Vec<_>>().join(" ");
        Ok(Self { name, alphabet, title: titles.join("; "), root_files, volumes, aliases })
    }

    /// BLAST's own message for a missing database, which scripts look for.
    fn not_found_error(name: &Path, alphabet: Alphabet) -> Error {
        let kind = if alphabet == Alphabet::Dna { "nucleotide" } else { "protein" };
        let folders = search_path().iter().map(|folder| folder.display().to_string()).collect::<Vec<_>>().join(":");
        let name = name.display();
        Error::new(
            ErrorKind::NotFound,
            format!("No alias or index file found for {kind} database [{name}] in search path [{folders}]"),
        )
    }

    pub fn date(&self) -> &str {
        self.volumes.first().map_or("", |selected| &selected.volume.date)
    }

    /// A hash that is equal for copies of one database. To be quick, it covers only the index files' headers and the
    /// lengths of the files.
    pub fn fingerprint(&self) -> String {
        let head = |SelectedVolume { volume, .. }: &SelectedVolume| {
            format!("{} {} {}", volume.title, volume.date, volume.letter_count)
        };
        let heads = Vec::from_iter(self.volumes.iter().map(head));
        let lengths =
            Vec::from_iter(self.files().iter().map(|file| file.metadata().map_or(0, |metadata| metadata.len())));
        format!("{:016x}", XxHash3_64::oneshot(format!("{heads:?}{lengths:?}").as_bytes()))
    }

    /// The letters of all volumes, including the records that the aliases leave out.
    pub fn letter_count(&self) -> u64 {
        self.volumes.iter().fold(0, |sum, selected| sum.saturating_add(selected.volume.letter_count))
    }

    /// Every file that the database's content depends on.
    pub fn files(&self) -> Vec<PathBuf> {
        let lists = self
            .volumes
            .iter()
            .flat_map(|selected| selected.rule_sets.iter().flatten())
            .filter_map(AliasRule::list_file);
        let volume_files = self.volumes.iter().flat_map(|selected| selected.volume.files());
        self.aliases.iter().cloned().chain(lists.map(Path::to_owned)).chain(volume_files).collect()
    }

    /// Gives each record that the aliases select, in BLAST's order.
    pub fn for_each_record(&self, on_record: &mut dyn FnMut(Sequence, BlastRecordMeta) -> Result<()>) -> Result<()> {
        let lists =
            alias_rule::read_lists(self.volumes.iter().flat_map(|selected| selected.rule_sets.iter().flatten()))?;
        let filter = AliasFilter::new(&lists);
        let mut first_ordinal = 0_u32;
        let mut empty_records = 0;
        for SelectedVolume { volume, rule_sets } in &self.volumes {
            volume.for_each_record(&mut |number, mut deflines, residues| {
                let ordinal = first_ordinal.saturating_add(number);
                deflines.retain(|defline| rule_sets.iter().any(|rules| filter.accepts(rules, number, defline)));
                let Some(has_parsed_ids) = deflines.first().map(|defline| defline.has_parsed_ids) else {
                    return Ok(());
                };
                let (title, taxa) = Defline::join(deflines.iter().map(|defline| defline.as_defline()));
                check_title(&title).context(format_args!("{}, record {ordinal}", self.name))?;
                if residues.is_empty() {
                    empty_records += 1;
                    return Ok(());
                }
                let title = if title.is_empty() { format!("gnl|BL_ORD_ID|{ordinal}") } else { title };
                on_record(
                    Sequence::new(title, residues),
                    BlastRecordMeta { ordinal: (!has_parsed_ids).then_some(ordinal), taxa },
                )
            })?;
            first_ordinal = first_ordinal.saturating_add(volume.record_count);
        }
        if empty_records > 0 {
            tracing::warn!("{}: skipped {empty_records} empty record(s)", self.name);
        }
        Ok(())
    }
}

fn damaged(file: &Path, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the BLAST database is damaged: {cause}; copy or build it again")).context(file.display())
}

#[cfg(test)]
pub mod tests;
