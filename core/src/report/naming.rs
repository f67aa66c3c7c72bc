//! The ids, titles and taxa of a hit, as swoop prints them and as BLAST does.

use std::collections::BTreeSet;

use super::{QueryInfo, one_line};
use crate::results::Hit;
use crate::sequence::{Defline, SeqIds, Sequence};

#[derive(Clone, Copy, Default)]
pub struct NamingRules {
    pub is_blast: bool,
    /// With `-subject`.
    pub is_subject_file: bool,
    /// With `-parse_deflines`.
    pub parses_ids: bool,
}

/// As BLAST tidies a description.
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

    /// BLAST reads only the first title of a subject from a file.
    pub fn deflines(self, hit: &Hit) -> impl Iterator<Item = Defline<'_>> + Clone {
        let parses = self.is_subject_file && self.parses_ids;
        let deflines = hit.deflines().take(if self.is_subject_file { 1 } else { usize::MAX });
        deflines.map(move |defline| Defline { has_parsed_ids: defline.has_parsed_ids || parses, ..defline })
    }

    pub fn first_defline(self, hit: &Hit) -> Defline<'_> {
        self.deflines(hit).next().unwrap_or(Defline { text: "", has_parsed_ids: false, stored_taxon: 0 })
    }

    /// The title that names the record: for BLAST the first that has a GI, if any has.
    pub fn primary_defline(self, hit: &Hit) -> Defline<'_> {
        let has_gi = |defline: &Defline| defline.has_parsed_ids && defline.ids().gi().is_some();
        self.deflines(hit).find(|defline| self.is_blast && has_gi(defline)).unwrap_or(self.first_defline(hit))
    }

    pub fn ids(self, hit: &Hit) -> SeqIds<'_> {
        self.primary_defline(hit).ids()
    }

    /// A form of each title's ids.
    pub fn all_ids<'a>(self, hit: &'a Hit, form: fn(&SeqIds<'a>) -> String) -> String {
        self.deflines(hit).map(|defline| form(&defline.ids())).collect::<Vec<_>>().join(";")
    }

    /// The first so many. BLAST has none for a subject from a file, and leaves out an id that was parsed.
    pub fn titles<'a>(self, hit: &'a Hit, count: usize) -> Option<String> {
        let title = |defline: Defline<'a>| {
            if self.is_blast && defline.has_parsed_ids { defline.description() } else { defline.text }
        };
        let titles = self.deflines(hit).take(count).map(title).collect::<Vec<_>>().join("<>");
        Some(titles).filter(|titles| !titles.is_empty() && !self.is_subject_file)
    }

    /// For each title, with 0 for none. BLAST knows only the taxa of its own databases, and none for a subject from a file.
    fn taxa(self, hit: &Hit) -> impl Iterator<Item = u32> {
        let has_blast_meta = self.is_blast && hit.blast_meta.is_some();
        let taxon =
            move |defline: Defline| if has_blast_meta { defline.stored_taxon } else { defline.taxon().unwrap_or(0) };
        self.deflines(hit).filter(move |_| !self.is_subject_file).map(taxon)
    }

    pub fn taxon(self, hit: &Hit) -> Option<u32> {
        self.taxa(hit).next().filter(|&taxon| taxon > 0)
    }

    pub fn all_taxa(self, hit: &Hit) -> BTreeSet<u32> {
        self.taxa(hit).collect()
    }

    /// `kind` is a place in a taxon's names.
    pub fn taxon_name(hit: &Hit, id: u32, name_index: usize) -> Option<&str> {
        let index = hit.taxa.binary_search_by_key(&id, |taxon| taxon.id).ok()?;
        Some(hit.taxa[index].names[name_index].as_str()).filter(|name| !name.is_empty())
    }

    /// The scientific and common names are in the order of the taxa. Groups and kingdoms are sorted, and each is there once.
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
