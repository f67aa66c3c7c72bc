//! A record's header as the titles that it joins, each with its ids and its taxon.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::id_of;
use super::seqid::{SeqIds, without_version};

/// NCBI joins the headers of identical sequences with Control-A.
pub const DEFLINE_SEPARATOR: char = '\x01';

/// What a BLAST database knows of a record beyond its header.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BlastMeta {
    /// Its number there, which stands for its id unless the ids were parsed.
    pub ordinal: Option<u32>,
    /// One for each title, with 0 for none.
    pub taxa: Vec<u32>,
}

#[derive(Clone, Copy)]
pub struct Defline<'a> {
    /// The id, then any description.
    pub text: &'a str,
    pub has_parsed_ids: bool,
    /// The label's, or 0.
    pub stored_taxon: u32,
}

impl<'a> Defline<'a> {
    /// There is at least one.
    pub fn split_header(header: &'a str, meta: Option<&'a BlastMeta>) -> impl Iterator<Item = Self> + Clone {
        let has_parsed_ids = meta.is_some_and(|meta| meta.ordinal.is_none());
        let taxa = meta.into_iter().flat_map(|meta| &meta.taxa).copied().chain(std::iter::repeat(0));
        header.split(DEFLINE_SEPARATOR).zip(taxa).map(move |(text, stored_taxon)| Self {
            text,
            has_parsed_ids,
            stored_taxon,
        })
    }

    /// The header and the taxa of a record that has these titles.
    pub fn join(deflines: impl Iterator<Item = Self>) -> (String, Vec<u32>) {
        let (texts, taxa): (Vec<_>, _) = deflines.map(|defline| (defline.text, defline.stored_taxon)).unzip();
        (texts.join(&DEFLINE_SEPARATOR.to_string()), taxa)
    }

    pub fn ids(self) -> SeqIds<'a> {
        if self.has_parsed_ids { SeqIds::parse(id_of(self.text)) } else { SeqIds::unparsed(id_of(self.text)) }
    }

    pub fn description(self) -> &'a str {
        self.text[id_of(self.text).len()..].trim_start()
    }

    /// The label's, or else the one after UniProt's `OX=` or UniRef's `TaxID=`.
    pub fn taxon(self) -> Option<u32> {
        let number = |word: &str| word.strip_prefix("OX=").or_else(|| word.strip_prefix("TaxID="))?.parse().ok();
        Some(self.stored_taxon).filter(|&taxon| taxon > 0).or_else(|| self.text.split_whitespace().find_map(number))
    }
}

/// The ids of a list, each with whether a title has had it.
pub struct IdSet<'a> {
    entries: &'a [String],
    /// Without the `@` that a read's name has in FASTQ.
    plain_ids: HashMap<&'a str, AtomicBool>,
    /// What those with tags ask for of parsed ids.
    tagged_names: HashMap<String, AtomicBool>,
}

fn strip_at_sign(entry: &str) -> &str {
    entry.strip_prefix('@').unwrap_or(entry)
}

fn tagged_names(entry: &str) -> Vec<String> {
    if entry.contains('|') { SeqIds::parse(entry).lookup_names().collect() } else { Vec::new() }
}

fn mark_matched(flag: Option<&AtomicBool>) -> bool {
    flag.inspect(|flag| flag.store(true, Relaxed)).is_some()
}

impl<'a> IdSet<'a> {
    pub fn new(entries: &'a [String]) -> Self {
        let plain_ids = entries.iter().map(|entry| (strip_at_sign(entry), false.into())).collect();
        Self {
            entries,
            plain_ids,
            tagged_names: entries
                .iter()
                .flat_map(|entry| tagged_names(entry))
                .map(|name| (name, false.into()))
                .collect(),
        }
    }

    pub fn matches(&self, defline: Defline) -> bool {
        if self.entries.is_empty() {
            return false;
        }
        let (id, is_listed) = (id_of(defline.text), |name: &str| mark_matched(self.plain_ids.get(strip_at_sign(name))));
        if defline.has_parsed_ids {
            let is_wanted = |name: String| is_listed(&name) | mark_matched(self.tagged_names.get(&name));
            return defline.ids().all_names().map(is_wanted).fold(is_listed(id), |any, one| any | one);
        }
        // `sp|P69905|HBA_HUMAN` also answers to its accession and to its name, and `2GCC_1|Chain` to its start.
        let is_tag = |part: &str| part.len() <= 3 && part.bytes().all(|byte| byte.is_ascii_lowercase());
        let parts =
            id.split('|').enumerate().filter(|&(index, part)| part.len() < id.len() && (index > 0 || !is_tag(part)));
        let names = parts.map(|(_, part)| part).chain([id]);
        names.fold(false, |any, name| any | is_listed(name) | is_listed(without_version(name)))
    }

    /// The entries that no title has had so far.
    pub fn unmatched(&self) -> impl Iterator<Item = &'a String> {
        let is_found = |entry: &&String| {
            self.plain_ids[strip_at_sign(entry)].load(Relaxed)
                || tagged_names(entry).iter().any(|name| self.tagged_names[name].load(Relaxed))
        };
        self.entries.iter().filter(move |entry| !is_found(entry))
    }
}
