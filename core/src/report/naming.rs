//! The ids, titles and taxa that the output formats print for a query and a hit, by swoop's rules or by BLAST's.

use std::collections::BTreeSet;

use super::{QueryInfo, one_line};
use crate::results::Hit;
use crate::sequence::{Defline, SeqIds, Sequence};

/// Which rules a report follows for ids, titles and taxa. The default is swoop's own.
#[derive(Clone, Copy, Default)]
pub struct NamingRules {
    /// Whether the command runs under one of BLAST's names, and so prints as BLAST does.
    pub is_blast: bool,
    /// Whether the subjects came from `-subject`.
    pub is_subject_file: bool,
    /// Whether `-parse_deflines` was given.
    pub parses_ids: bool,
}

/// Drops the trailing punctuation that BLAST drops from a description.
pub fn trim_description(text: &str) -> &str {
    text.trim_end_matches(['.', ',', ';', '~', ' '])
}

impl NamingRules {
    pub fn query_defline(self, query: &Sequence) -> Defline<'_> {
        Defline { text: &query.title, has_parsed_ids: self.parses_ids, stored_taxon: 0 }
    }

    pub fn query_title(self, query_info: &QueryInfo) -> String {
        let defline = self.query_defline(query_info.query);
        match defline.has_parsed_ids {
            _ if query_info.is_headerless => String::new(),
            true => one_line(format!("{} {}", defline.ids().versioned_accession(), defline.description()).trim_end()),
            false => one_line(defline.text),
        }
    }

    /// A hit's deflines. With `-subject`, BLAST reads only the first.
    pub fn deflines(self, hit: &Hit) -> impl Iterator<Item = Defline<'_>> + Clone {
        let parses = self.is_subject_file && self.parses_ids;
        let deflines = hit.deflines().take(if self.is_subject_file { 1 } else { usize::MAX });
        deflines.map(move |defline| Defline { has_parsed_ids: defline.has_parsed_ids || parses, ..defline })
    }

    pub fn first_defline(self, hit: &Hit) -> Defline<'_> {
        self.deflines(hit).next().unwrap_or(Defline { text: "", has_parsed_ids: false, stored_taxon: 0 })
    }

    /// The defline that names the record. It is the first, except that BLAST prefers the first with a GI.
    pub fn primary_defline(self, hit: &Hit) -> Defline<'_> {
        let has_gi = |defline: &Defline| defline.has_parsed_ids && defline.ids().gi().is_some();
        self.deflines(hit).find(|defline| self.is_blast && has_gi(defline)).unwrap_or(self.first_defline(hit))
    }

    pub fn ids(self, hit: &Hit) -> SeqIds<'_> {
        self.primary_defline(hit).ids()
    }

    /// The ids of every defline, each formatted by `form`, joined by `;`.
    pub fn all_ids<'a>(self, hit: &'a Hit, form: fn(&SeqIds<'a>) -> String) -> String {
        self.deflines(hit).map(|defline| form(&defline.ids())).collect::<Vec<_>>().join(";")
    }

    /// The titles of the first `count` deflines, joined by `<>`. BLAST leaves a parsed id out of a title, and prints no
    /// titles with `-subject`.
    pub fn titles<'a>(self, hit: &'a Hit, count: usize) -> Option<String> {
        let title = |defline: Defline<'a>| {
            if self.is_blast && defline.has_parsed_ids { defline.description() } else { defline.text }
        };
        let titles = self.deflines(hit).take(count).map(title).collect::<Vec<_>>().join("<>");
        Some(titles).filter(|titles| !titles.is_empty() && !self.is_subject_file)
    }

    /// The taxon id of each defline, or 0 if it has none. For a record of a BLAST database, BLAST's rules take only the
    /// stored taxa and ignore the titles. With `-subject` there are no taxa.
    fn taxa(self, hit: &Hit) -> impl Iterator<Item = u32> {
        let has_blast_meta = self.is_blast && hit.blast_meta.is_some();
        let taxon =
            move |defline: Defline| if has_blast_meta { defline.stored_taxon } else { defline.taxon().unwrap_or(0) };
        self.deflines(hit).filter(move |_| !self.is_subject_file).map(taxon)
    }

    /// The taxon id of the first defline, if it has one.
    pub fn taxon(self, hit: &Hit) -> Option<u32> {
        self.taxa(hit).next().filter(|&taxon| taxon > 0)
    }

    pub fn all_taxa(self, hit: &Hit) -> BTreeSet<u32> {
        self.taxa(hit).collect()
    }

    /// One name of one of the hit's taxa, if it is known. `name_index` is an index into `NamedTaxon::names`.
    pub fn taxon_name(hit: &Hit, id: u32, name_index: usize) -> Option<&str> {
        let index = hit.taxa.binary_search_by_key(&id, |taxon| taxon.id).ok()?;
        Some(hit.taxa[index].names[name_index].as_str()).filter(|name| !name.is_empty())
    }

    /// One name of each of the hit's taxa, joined by `;`. Scientific and common names are in the order of the taxon
    /// ids. BLAST names and kingdoms are sorted, without repeats.
    pub fn all_taxon_names(self, hit: &Hit, name_index: usize) -> Option<String> {
        let taxa = self.all_taxa(hit);
        let names = taxa.iter().map(|&id| Self::taxon_name(hit, id, name_index));
        let known = BTreeSet::from_iter(names.clone().flatten());
        let listed = if name_index < 2 {
            Vec::from_iter(names.map(|name| name.unwrap_or("N/A")))
        } else {
            Vec::from_iter(known.clone())
        };
        (!known.is_empty()).then(|| listed.join(";"))
    }
}
