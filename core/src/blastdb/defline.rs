//! Decodes a record's header in a BLAST volume, which is NCBI's `Blast-def-line-set` in ASN.1, into deflines as text.

use super::ber::BerValue;
use crate::sequence::{DEFLINE_SEPARATOR, Defline, SeqIds, decode_text};

/// The tag of each choice of `Seq-id`.
const SEQ_ID_TAGS: [&str; 20] = [
    "lcl", "bbs", "bbm", "gim", "gb", "emb", "pir", "sp", "pat", "ref", "gnl", "gi", "dbj", "prf", "pdb", "tpg", "tpe",
    "tpd", "gpp", "nat",
];
/// What a record has for an id if the ids were not parsed.
const ORDINAL_ID_PREFIX: &str = "gnl|BL_ORD_ID|";

/// One defline as a BLAST database stores it.
pub struct BlastDefline {
    /// The ids, if they were parsed, and the title, as in a FASTA header.
    text: String,
    pub has_parsed_ids: bool,
    pub taxon: u32,
    /// The bits that an alias's `MEMB_BIT` tests, 32 to a word.
    pub memberships: Vec<u32>,
}

impl BlastDefline {
    pub fn as_defline(&self) -> Defline<'_> {
        Defline { text: &self.text, has_parsed_ids: self.has_parsed_ids, stored_taxon: self.taxon }
    }
}

/// The deflines of a header. `None` if the header is malformed or has no defline.
pub fn parse_deflines(bytes: &[u8]) -> Option<Vec<BlastDefline>> {
    BerValue::parse(bytes)?
        .children()
        .map(parse_defline)
        .collect::<Option<Vec<_>>>()
        .filter(|deflines| !deflines.is_empty())
}

fn parse_defline(value: BerValue) -> Option<BlastDefline> {
    let [title, ids, taxon, memberships] = value.fields()?;
    let title = optional_text(title)?.replace(DEFLINE_SEPARATOR, " ");
    let ids = ids?.children().map(format_seq_id).collect::<Option<Vec<_>>>()?.join("|");
    let ids = ids.replace(|c: char| c.is_whitespace() || c == DEFLINE_SEPARATOR, "_");
    let has_parsed_ids = !ids.is_empty() && !ids.starts_with(ORDINAL_ID_PREFIX);
    // A local id keeps its tag only if it would be parsed as another id without the tag.
    let ids = ids.strip_prefix("lcl|").filter(|name| SeqIds::parse(name) == SeqIds::parse(&ids)).unwrap_or(&ids);
    let text =
        if has_parsed_ids { format!("{ids} {}", title.trim()).trim_end().to_owned() } else { title.trim().to_owned() };
    let words = memberships.into_iter().flat_map(BerValue::children).map(|word| Some(word.integer()? as u32));
    let taxon = taxon.map_or(Some(0), BerValue::integer)?.try_into().unwrap_or(0);
    Some(BlastDefline { text, has_parsed_ids, taxon, memberships: words.collect::<Option<_>>()? })
}

/// The text of a string or a number, or of an ASN.1 CHOICE between them.
fn scalar_text(value: BerValue) -> Option<String> {
    let value = value.context_tagged().map_or(value, |(_, chosen)| chosen);
    value.string().map(|bytes| decode_text(bytes).0).or_else(|| value.integer().map(|number| number.to_string()))
}

fn optional_text(value: Option<BerValue>) -> Option<String> {
    value.map_or(Some(String::new()), scalar_text)
}

/// A `Seq-id` as a FASTA header has it, such as `gb|AAA00001.1|`.
fn format_seq_id(value: BerValue) -> Option<String> {
    let (choice, value) = value.context_tagged()?;
    let mut tag = *SEQ_ID_TAGS.get(usize::from(choice))?;
    let fields = match tag {
        "lcl" | "bbs" | "bbm" | "gi" => scalar_text(value)?,
        "gim" => scalar_text(value.fields::<1>()?[0]?)?,
        "gnl" => {
            let [database, name] = value.fields()?;
            format!("{}|{}", scalar_text(database?)?, scalar_text(name?)?)
        }
        "pat" => {
            let [number, patent] = value.fields()?;
            let [country, patent] = patent?.fields()?;
            format!("{}|{}|{}", scalar_text(country?)?, scalar_text(patent?)?, scalar_text(number?)?)
        }
        "pdb" => {
            let [molecule, letter, _date, chain] = value.fields()?;
            let letter = letter.and_then(BerValue::integer).map(|letter| char::from(letter as u8).to_string());
            let chain = if chain.is_some() { optional_text(chain)? } else { letter.unwrap_or_default() };
            format!("{}|{}", scalar_text(molecule?)?, chain.trim_matches([' ', '\0']))
        }
        _ => {
            let [name, accession, release, version] = value.fields()?.map(optional_text);
            if tag == "sp" && release? == "unreviewed" {
                tag = "tr";
            }
            let version = version.map(|version| if version.is_empty() { version } else { format!(".{version}") });
            format!("{}{}|{}", accession?, version?, name?)
        }
    };
    Some(format!("{tag}|{fields}"))
}
