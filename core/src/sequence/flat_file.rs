//! Makes a title from the lines above the letters of a GenBank, GenPept, EMBL or UniProt record, for the record parser.

/// The layout of a flat file. GenPept has GenBank's layout, and UniProt has EMBL's.
#[derive(Clone, Copy, PartialEq)]
pub enum FlatFileFormat {
    GenBank,
    Embl,
}

impl FlatFileFormat {
    /// The format of a file that starts with these bytes, if it is a flat file.
    pub fn detect(start: &[u8]) -> Option<Self> {
        [("LOCUS ", Self::GenBank), ("ID   ", Self::Embl)]
            .into_iter()
            .find(|(key, _)| start.starts_with(key.as_bytes()))
            .map(|(_, format)| format)
    }

    /// The keys of a record's first line, and of the last line before its letters.
    pub fn header_keys(self) -> [&'static str; 2] {
        if self == Self::GenBank { ["LOCUS", "ORIGIN"] } else { ["ID", "SQ"] }
    }
}

/// The fields of a record's header lines that go into its title.
#[derive(Default)]
pub struct FlatFileHeader {
    name: String,
    accession: String,
    /// GenBank's `VERSION`, which includes the accession.
    versioned_accession: String,
    /// EMBL's `SV` number after a dot, to append to the accession.
    version: String,
    pub description: String,
    in_description: bool,
}

impl FlatFileHeader {
    /// Takes the next header line. An indented line has an empty key, and continues the line before.
    pub fn add_line(&mut self, key: &str, text: &str) {
        let first = text.split([' ', '\t', ';']).next().unwrap_or_default();
        self.in_description = matches!(key, "DEFINITION" | "DE") || (key.is_empty() && self.in_description);
        match key {
            _ if self.in_description => self.description.extend([" ", text]),
            "LOCUS" | "ID" => {
                let version = text.split(';').find_map(|field| field.trim().strip_prefix("SV "));
                let version = version.filter(|number| number.parse::<u32>().is_ok()).map(|number| format!(".{number}"));
                (self.name, self.version) = (first.to_owned(), version.unwrap_or_default());
            }
            // Annotation programs fill these fields with a dot or a word when there is no accession.
            "ACCESSION" | "AC" | "VERSION" if !first.contains(|c: char| c.is_ascii_digit()) => {}
            "ACCESSION" | "AC" if self.accession.is_empty() => self.accession = first.to_owned(),
            "VERSION" => self.versioned_accession = first.to_owned(),
            _ => {}
        }
    }

    /// The id and the description, as in a FASTA header.
    pub fn title(&self) -> String {
        let id = [&self.versioned_accession, &self.accession, &self.name].into_iter().find(|id| !id.is_empty());
        let description = self.description.strip_suffix('.').unwrap_or(&self.description);
        format!("{}{}{description}", id.map_or("", |id| id), self.version).trim().to_owned()
    }
}
