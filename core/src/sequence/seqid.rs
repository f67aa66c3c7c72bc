//! Parses NCBI's sequence ids, such as `gi|77|gb|AAA00001.1|`. Reports print them in BLAST's forms, and lists of ids
//! are matched against them.

/// Each tag, and how many fields follow it.
const SEQ_ID_TAGS: [(&str, usize); 22] = [
    ("lcl", 1),
    ("bbs", 1),
    ("bbm", 1),
    ("gim", 1),
    ("gi", 1),
    ("gnl", 2),
    ("pdb", 2),
    ("pat", 3),
    ("pgp", 3),
    ("gb", 2),
    ("emb", 2),
    ("dbj", 2),
    ("pir", 2),
    ("prf", 2),
    ("sp", 2),
    ("tr", 2),
    ("ref", 2),
    ("tpg", 2),
    ("tpe", 2),
    ("tpd", 2),
    ("gpp", 2),
    ("nat", 2),
];

/// One id: a tag and its fields, such as `gb|AAA00001.1|`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct SeqId<'a> {
    tag: &'static str,
    /// How many of `fields` this tag uses.
    field_count: usize,
    fields: [&'a str; 3],
}

impl SeqId<'_> {
    /// Whether its fields are an accession and a name.
    fn has_accession(&self) -> bool {
        self.field_count == 2 && !matches!(self.tag, "gnl" | "pdb")
    }

    fn tagged_form(&self) -> String {
        [&[self.tag], &self.fields[..self.field_count]].concat().join("|")
    }

    fn versioned_accession(&self) -> String {
        match (self.tag, self.fields) {
            ("gnl", [database, name, _]) => format!("{database}:{name}"),
            ("pdb", [molecule, chain, _]) if !chain.is_empty() => format!("{molecule}_{chain}"),
            ("pat" | "pgp", [country, patent, number]) => format!("{country}{patent}_{number}"),
            (_, ["", name, _] | [name, ..]) => name.to_owned(),
        }
    }

    fn accession(&self) -> String {
        if self.has_accession() {
            without_version(&self.versioned_accession()).to_owned()
        } else {
            self.versioned_accession()
        }
    }

    /// Among a defline's ids, the one of the lowest rank supplies the accession.
    fn rank(&self) -> u8 {
        match self.tag {
            "gi" => 3,
            "lcl" => 2,
            "gnl" | "bbs" | "bbm" | "gim" => 1,
            _ => 0,
        }
    }
}

/// An accession without its version, such as the `.1` of `AAA00001.1`.
pub fn without_version(id: &str) -> &str {
    let is_version = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    id.rsplit_once('.').filter(|(_, version)| is_version(version)).map_or(id, |(accession, _)| accession)
}

/// The ids in a defline's first word. There is at least one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SeqIds<'a>(Vec<SeqId<'a>>);

impl<'a> SeqIds<'a> {
    /// Takes the whole word as a local id, which is printed as it is, whatever it looks like.
    pub fn unparsed(word: &'a str) -> Self {
        Self(vec![SeqId { tag: "lcl", field_count: 1, fields: [word, "", ""] }])
    }

    /// Parses a list of tagged ids. Any other word is a local id.
    pub fn parse(word: &'a str) -> Self {
        Self::parse_tagged(word).unwrap_or_else(|| Self::unparsed(word.strip_prefix("lcl|").unwrap_or(word)))
    }

    fn parse_tagged(word: &'a str) -> Option<Self> {
        let mut parts = word.trim_end_matches('|').split('|');
        let mut ids = Vec::new();
        while let Some(part) = parts.next() {
            let &(tag, field_count) = SEQ_ID_TAGS.iter().find(|(tag, _)| tag.eq_ignore_ascii_case(part))?;
            let fields = std::array::from_fn(|field| if field < field_count { parts.next().unwrap_or("") } else { "" });
            ids.push(Some(SeqId { tag, field_count, fields }).filter(|_| fields != [""; 3])?);
        }
        Some(Self(ids))
    }

    fn best(&self) -> &SeqId<'a> {
        self.0.iter().fold(&self.0[0], |best, id| if id.rank() < best.rank() { id } else { best })
    }

    /// All ids with their tags, as in a FASTA header.
    pub fn fasta_form(&self) -> String {
        self.0.iter().map(SeqId::tagged_form).collect::<Vec<_>>().join("|")
    }

    /// BLAST's `sseqid`.
    pub fn sseqid(&self) -> String {
        if let [SeqId { tag: "lcl", fields: [name, ..], .. }] = self.0[..] {
            name.to_owned()
        } else {
            self.fasta_form()
        }
    }

    /// BLAST's `saccver`.
    pub fn versioned_accession(&self) -> String {
        self.best().versioned_accession()
    }

    /// BLAST's `sacc`.
    pub fn accession(&self) -> String {
        self.best().accession()
    }

    /// `Hit_accession` in BLAST's XML.
    pub fn xml_accession(&self) -> String {
        if self.best().tag == "gnl" { self.best().fields[1].to_owned() } else { self.accession() }
    }

    /// The id as BLAST's pairwise format prints it.
    pub fn pairwise_id(&self) -> String {
        if matches!(self.best().tag, "pir" | "prf") { self.best().tagged_form() } else { self.versioned_accession() }
    }

    pub fn gi(&self) -> Option<&'a str> {
        self.0.iter().find(|id| id.tag == "gi").map(|id| id.fields[0])
    }

    /// The names to look for if these ids are an entry of a list: each id's versioned accession, or `gi|N`.
    pub fn lookup_names(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|id| if id.tag == "gi" { id.tagged_form() } else { id.versioned_accession() })
    }

    /// Every name by which a list's entry can match these ids.
    pub fn all_names(&self) -> impl Iterator<Item = String> {
        let short_names =
            |id: &SeqId| [id.accession(), id.fields[usize::from(id.has_accession() || id.tag == "gnl")].to_owned()];
        self.lookup_names().chain(self.0.iter().flat_map(short_names)).filter(|name| !name.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_have_the_forms_that_blast_prints() {
        for (word, forms) in [
            ("sp|Q12345.3|X_Y", "sp|Q12345.3|X_Y Q12345.3 Q12345 Q12345 Q12345.3"),
            ("ref|WP_1.1", "ref|WP_1.1| WP_1.1 WP_1 WP_1 WP_1.1"),
            ("gi|77|gb|AAA1.1|", "gi|77|gb|AAA1.1| AAA1.1 AAA1 AAA1 AAA1.1"),
            ("pdb|1ABC|A", "pdb|1ABC|A 1ABC_A 1ABC_A 1ABC_A 1ABC_A"),
            ("gnl|lab|t.7", "gnl|lab|t.7 lab:t.7 lab:t.7 t.7 lab:t.7"),
            ("pir||S1", "pir||S1 S1 S1 S1 pir||S1"),
            ("pat|US|12|7", "pat|US|12|7 US12_7 US12_7 US12_7 US12_7"),
            ("lcl|a.1", "a.1 a.1 a.1 a.1 a.1"),
            ("lcl|a|b", "a|b a|b a|b a|b a|b"),
            ("gb", "gb gb gb gb gb"),
            ("|", "| | | | |"),
        ] {
            let ids = SeqIds::parse(word);
            assert_eq!(
                [ids.sseqid(), ids.versioned_accession(), ids.accession(), ids.xml_accession(), ids.pairwise_id()]
                    .join(" "),
                forms
            );
        }
    }
}
