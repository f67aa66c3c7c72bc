//! Follows alias files (`.pal` and `.nal`) down to their volumes when a BLAST database is opened. An alias lists
//! volumes or other aliases, and may select some of their records.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::alias_rule::{AliasListKind, AliasRule};
use super::volume::Volume;
use super::{SelectedVolume, damaged, path};
use crate::error::{Error, Result};
use crate::sequence::{Alphabet, TextSource};

const MAX_FILE_BYTES: usize = 16 << 20;
const MAX_DEPTH: usize = 32;
/// Bounds the walk, which would take exponential time if each alias in a chain listed the next twice.
const MAX_VOLUME_VISITS: usize = 100_000;
/// Keys that describe the content, which swoop counts itself, or name masks that BLAST uses only on request.
const IGNORED_KEYS: [&str; 6] = ["NSEQ", "LENGTH", "MAXOID", "MAX_SEQ_LENGTH", "MIN_SEQ_LENGTH", "MASKLIST"];

/// The content of one alias file.
#[derive(Default)]
struct AliasFile {
    title: Option<String>,
    names: Vec<String>,
    rules: Vec<AliasRule>,
}

/// Splits a list of database names at white space, except within double quotes.
pub fn names(list: &str) -> Vec<&str> {
    let words = |(index, part)| if index % 2 == 1 { vec![part] } else { str::split_whitespace(part).collect() };
    list.split('"').enumerate().flat_map(words).filter(|name| !name.is_empty()).collect()
}

impl AliasFile {
    fn read(file: &Path) -> Result<Self> {
        let mut alias = Self::default();
        let text = TextSource::open(file)?.read_all(MAX_FILE_BYTES)?;
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let (key, value) = line.split_once([' ', '\t']).map_or((line, ""), |(key, value)| (key, value.trim()));
            let list = |kind| AliasRule::InList(kind, file.with_file_name("").join(value.trim_matches('"')));
            let number = || value.parse::<u32>().map_err(|_| damaged(file, format_args!("{key} is not a number")));
            match key {
                "TITLE" => alias.title = Some(value.to_owned()),
                "DBLIST" => alias.names = names(value).into_iter().map(str::to_owned).collect(),
                "OIDLIST" => alias.rules.push(list(AliasListKind::Ordinals)),
                "GILIST" => alias.rules.push(list(AliasListKind::Gis)),
                "SEQIDLIST" => alias.rules.push(list(AliasListKind::Ids)),
                "TAXIDLIST" => alias.rules.push(list(AliasListKind::Taxa)),
                "MEMB_BIT" => alias.rules.push(AliasRule::MembershipBit(number()?)),
                "FIRST_OID" => alias.rules.push(AliasRule::OrdinalRange(number()?.saturating_sub(1)..u32::MAX)),
                "LAST_OID" => alias.rules.push(AliasRule::OrdinalRange(0..number()?)),
                _ if IGNORED_KEYS.contains(&key) => {}
                _ => {
                    return Err(
                        Error::input(format!("swoop cannot apply an alias's {key:.40}")).context(file.display())
                    );
                }
            }
        }
        if alias.names.is_empty() { Err(damaged(file, "the alias has no DBLIST")) } else { Ok(alias) }
    }
}

/// Gathers the volumes below some aliases.
pub struct AliasWalker {
    alphabet: Alphabet,
    volumes: HashMap<PathBuf, SelectedVolume>,
    aliases: Vec<PathBuf>,
    /// The aliases above the current one.
    ancestors: Vec<PathBuf>,
    /// How many times a volume has been reached, counting repeats.
    volume_visits: usize,
}

impl AliasWalker {
    pub fn new(alphabet: Alphabet) -> Self {
        Self { alphabet, volumes: HashMap::new(), aliases: Vec::new(), ancestors: Vec::new(), volume_visits: 0 }
    }

    /// Adds the volumes below an alias or index file, and gives the file's title. `rules` are those of the aliases
    /// above.
    pub fn walk(&mut self, file: &Path, rules: &[AliasRule]) -> Result<String> {
        if file.extension().is_some_and(|extension| extension == "pin" || extension == "nin") {
            return self.add_volume(file, rules);
        }
        if self.ancestors.iter().any(|ancestor| ancestor == file)
            || self.ancestors.len() == MAX_DEPTH
            || self.volume_visits > MAX_VOLUME_VISITS
        {
            return Err(damaged(file, "the aliases form a cycle, or are too many"));
        }
        let alias = AliasFile::read(file)?;
        let visits_before = self.volume_visits;
        let rules = [rules, &alias.rules].concat();
        let mut titles = Vec::new();
        self.aliases.push(file.to_owned());
        self.ancestors.push(file.to_owned());
        for name in &alias.names {
            titles.push(self.walk(&self.resolve_child(file, name)?, &rules)?);
        }
        self.ancestors.pop();
        if self.volume_visits > visits_before + 1 && alias.rules.iter().any(AliasRule::uses_ordinals) {
            let cause = "swoop applies an alias's OIDLIST, FIRST_OID and LAST_OID only to a single volume";
            return Err(Error::input(cause).context(file.display()));
        }
        titles.dedup();
        Ok(alias.title.unwrap_or_else(|| titles.join("; ")))
    }

    /// The alias or index file for a name that an alias lists. An alias that lists its own name means the volume of
    /// that name.
    fn resolve_child(&self, alias: &Path, name: &str) -> Result<PathBuf> {
        let beside = alias.with_file_name("").join(name);
        match path::root_file(&beside, self.alphabet).or_else(|| path::locate(Path::new(name), self.alphabet)) {
            Some(root) if root == alias => Ok(path::absolute(&path::file(&beside, self.alphabet, "in"))),
            Some(root) => Ok(root),
            None => {
                Err(damaged(alias, format_args!("{} is missing", path::file(&beside, self.alphabet, "in").display())))
            }
        }
    }

    fn add_volume(&mut self, index: &Path, rules: &[AliasRule]) -> Result<String> {
        self.volume_visits += 1;
        let mut selected = match self.volumes.remove(index) {
            Some(selected) => selected,
            None => SelectedVolume { volume: Volume::open(index, self.alphabet)?, rule_sets: Vec::new() },
        };
        if !selected.rule_sets.iter().any(|known| known == rules) {
            selected.rule_sets.push(rules.to_vec());
        }
        Ok(self.volumes.entry(index.to_owned()).or_insert(selected).volume.title.clone())
    }

    /// The volumes, in no order, and the alias files that were read.
    pub fn finish(self) -> (Vec<SelectedVolume>, Vec<PathBuf>) {
        (self.volumes.into_values().collect(), self.aliases)
    }
}
