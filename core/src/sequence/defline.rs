//! Splits a record's header into deflines, each with its ids and its taxon, and matches deflines against a list of ids.
//! A search's record filters, BLAST's alias files and the reports use them.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::id_of;
use super::seqid::{SeqIds, without_version};

/// NCBI joins the headers of identical sequences with Control-A.
pub const DEFLINE_SEPARATOR: char = '\x01';

/// What a BLAST database stores for a record beside its header.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BlastRecordMeta {
    /// The record's number in the BLAST database, which stands for its id. `None` if `makeblastdb` parsed the ids.
    pub ordinal: Option<u32>,
    /// The taxon of each defline, with 0 for none.
    pub taxa: Vec<u32>,
}

/// One of the titles that a header joins, with its ids and its taxon.
#[derive(Clone, Copy)]
pub struct Defline<'a> {
    /// The id, then any description.
    pub text: &'a str,
    /// Whether the defline is from a BLAST database with parsed ids. If not, the id is one opaque word.
    pub has_parsed_ids: bool,
    /// The taxon from the record's [`BlastRecordMeta`], or 0.
    pub stored_taxon: u32,
}

impl<'a> Defline<'a> {
    /// The deflines of a header. There is at least one.
    pub fn split_header(header: &'a str, meta: Option<&'a BlastRecordMeta>) -> impl Iterator<Item = Self> + Clone {
        let has_parsed_ids = meta.is_some_and(|meta| meta.ordinal.is_none());
        let taxa = meta.into_iter().flat_map(|meta| &meta.taxa).copied().chain(std::iter::repeat(0));
        header.split(DEFLINE_SEPARATOR).zip(taxa).map(move |(text, stored_taxon)| Self {
            text,
            has_parsed_ids,
            stored_taxon,
        })
    }

    /// The header and the taxa of a record that has these deflines.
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

    /// The stored taxon, or else the number after UniProt's `OX=` or UniRef's `TaxID=`.
    pub fn taxon(self) -> Option<u32> {
        let number = |word: &str| word.strip_prefix("OX=").or_else(|| word.strip_prefix("TaxID="))?.parse().ok();
        Some(self.stored_taxon).filter(|&taxon| taxon > 0).or_else(|| self.text.split_whitespace().find_map(number))
    }
}

/// A list of ids to match deflines against. Each id has a flag that is set once a defline has matched it.
pub struct IdSet<'a> {
    entries: &'a [String],
    /// The entries, without the `@` that a read's name has in FASTQ.
    plain_ids: HashMap<&'a str, AtomicBool>,
    /// The [`SeqIds::lookup_names`] of the entries with tags, such as `ref|WP_1.1|`. Only parsed ids match these.
    tagged_names: HashMap<String, AtomicBool>,
}

fn strip_at_sign(entry: &str) -> &str {
    entry.strip_prefix('@').unwrap_or(entry)
}

fn tagged_names(entry: &str) -> Vec<String> {
    if entry.contains('|') { SeqIds::parse(entry).lookup_names().collect() } else { Vec::new() }
}

/// Sets an entry's flag, and gives whether there is such an entry.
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

    /// Whether the list names this defline. Every entry that does is marked as matched.
    pub fn matches(&self, defline: Defline) -> bool {
        if self.entries.is_empty() {
            return false;
        }
        let id = id_of(defline.text);
        let is_listed = |name: &str| mark_matched(self.plain_ids.get(strip_at_sign(name)));
        if defline.has_parsed_ids {
            let is_wanted = |name: String| is_listed(&name) | mark_matched(self.tagged_names.get(&name));
            return defline.ids().all_names().map(is_wanted).fold(is_listed(id), |any, is_match| any | is_match);
        }
        // `sp|P69905|HBA_HUMAN` also matches its accession and its name, and `2GCC_1|Chain` matches `2GCC_1`.
        let is_tag = |field: &str| field.len() <= 3 && field.bytes().all(|byte| byte.is_ascii_lowercase());
        let fields =
            id.split('|').enumerate().filter(|&(index, field)| field.len() < id.len() && (index > 0 || !is_tag(field)));
        let names = fields.map(|(_, field)| field).chain([id]);
        names.fold(false, |any, name| any | is_listed(name) | is_listed(without_version(name)))
    }

    /// The entries that no defline has matched so far.
    pub fn unmatched(&self) -> impl Iterator<Item = &'a String> {
        let is_found = |entry: &&String| {
            self.plain_ids[strip_at_sign(entry)].load(Relaxed)
                || tagged_names(entry).iter().any(|name| self.tagged_names[name].load(Relaxed))
        };
        self.entries.iter().filter(move |entry| !is_found(entry))
    }
}
