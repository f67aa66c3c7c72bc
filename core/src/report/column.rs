//! The columns of the tabular formats and of JSON, with BLAST's names, meanings and number formats. `OutputFormat`
//! looks them up by name, and evaluates them for each HSP.

use super::naming::NamingRules;
use super::numbers::{format_bit_score, format_evalue};
use super::one_line;
use crate::pair::{Alignment, AlignmentCounts};
use crate::results::{Hit, Hsp};
use crate::sequence::{SeqIds, Sequence, Strand};

/// One HSP with its hit and its query: all that a format needs to print it.
pub struct HspRow<'a> {
    pub query: &'a Sequence,
    pub hit: &'a Hit,
    pub hsp: &'a Hsp,
    pub counts: AlignmentCounts,
    pub naming: NamingRules,
    /// How many of the query's positions are covered by any HSP of the hit.
    query_covered: u32,
}

/// The query's positions that an alignment covers, as a half-open range from 0.
fn query_span(alignment: &Alignment) -> (u32, u32) {
    let (a, b) = (alignment.query_start, alignment.query_end);
    (a.min(b).saturating_sub(1), a.max(b))
}

impl<'a> HspRow<'a> {
    /// A row for each of a hit's HSPs, best first.
    pub fn for_hit(query: &'a Sequence, hit: &'a Hit, naming: NamingRules) -> impl Iterator<Item = Self> {
        let mut spans: Vec<_> = hit.hsps().filter_map(|hsp| hsp.alignment.as_ref()).map(query_span).collect();
        spans.sort_unstable();
        let add = |(covered, reached): (u32, u32), (start, end): (u32, u32)| {
            (covered + end.saturating_sub(start.max(reached)), end.max(reached))
        };
        let (query_covered, _) = spans.into_iter().fold((0, 0), add);
        let counts = |hsp: &Hsp| hsp.alignment.as_ref().map(|alignment| alignment.counts).unwrap_or_default();
        hit.hsps().map(move |hsp| Self { query, hit, hsp, counts: counts(hsp), naming, query_covered })
    }

    /// The frames of the query and the subject. As in blastn, DNA against DNA reports its strands as the frames 1 and
    /// -1.
    pub fn frames(&self) -> [i8; 2] {
        match self.hsp.strand {
            Some(strand) if !self.hsp.is_translated() => [1, if strand == Strand::Plus { 1 } else { -1 }],
            _ => self.hsp.frames,
        }
    }

    /// The frames for tabular output, in which BLAST prints 1 and 1 for a pair of proteins.
    fn table_frames(&self) -> [i8; 2] {
        if self.naming.is_blast && self.frames() == [0, 0] { [1, 1] } else { self.frames() }
    }

    fn query_ids(&self) -> SeqIds<'a> {
        self.naming.query_defline(self.query).ids()
    }

    fn subject_ids(&self) -> SeqIds<'a> {
        self.naming.ids(self.hit)
    }

    fn percent(&self, count: u32) -> f64 {
        100.0 * f64::from(count) / f64::from(self.counts.length.max(1))
    }

    /// These letters as a percentage of the query. It is rounded, but is 100 only for the whole query.
    fn coverage(&self, letters: u32) -> ColumnValue {
        let percent = 100.0 * f64::from(letters) / self.query.residues.len() as f64;
        ColumnValue::Integer(if percent < 99.0 { percent.round() } else { percent } as i64)
    }
}

/// The value of one column in one row, before it is formatted as text or JSON.
pub enum ColumnValue {
    Text(String),
    Integer(i64),
    /// A number, and the function that formats it for tabular output. JSON gets it unrounded.
    Float(f64, fn(f64) -> String),
    List(Vec<u32>),
    Absent,
}

impl ColumnValue {
    pub fn into_text(self) -> String {
        match self {
            Self::Text(text) => one_line(&text),
            Self::Integer(number) => number.to_string(),
            Self::Float(number, format_number) => format_number(number),
            Self::List(numbers) => numbers.iter().map(u32::to_string).collect::<Vec<_>>().join(","),
            Self::Absent => "N/A".to_owned(),
        }
    }

    pub fn into_json(self) -> serde_json::Value {
        match self {
            Self::Text(text) => text.into(),
            Self::Integer(number) => number.into(),
            Self::Float(number, _) => number.into(),
            Self::List(numbers) => numbers.into(),
            Self::Absent => serde_json::Value::Null,
        }
    }
}

/// How a column gets its value, which tells what a search must compute for it.
#[derive(Debug)]
enum ColumnSource {
    /// From the hit and the HSP's score, with no alignment needed.
    Hit(fn(&HspRow) -> ColumnValue),
    Alignment(fn(&HspRow, &Alignment) -> ColumnValue),
    /// An index into `NamedTaxon::names`, and whether to list all of the hit's taxa instead of the first.
    TaxonName(usize, bool),
}

/// A column that `--outfmt` can name.
#[derive(Debug)]
pub struct OutputColumn {
    pub name: &'static str,
    /// The column's name in the `# Fields:` line of format 7.
    pub label: &'static str,
    source: ColumnSource,
}

const fn hit_column(name: &'static str, label: &'static str, value: fn(&HspRow) -> ColumnValue) -> OutputColumn {
    OutputColumn { name, label, source: ColumnSource::Hit(value) }
}

const fn alignment_column(
    name: &'static str,
    label: &'static str,
    value: fn(&HspRow, &Alignment) -> ColumnValue,
) -> OutputColumn {
    OutputColumn { name, label, source: ColumnSource::Alignment(value) }
}

const fn taxon_column(name: &'static str, label: &'static str, name_index: usize, all_taxa: bool) -> OutputColumn {
    OutputColumn { name, label, source: ColumnSource::TaxonName(name_index, all_taxa) }
}

fn text(text: Option<String>) -> ColumnValue {
    text.map_or(ColumnValue::Absent, ColumnValue::Text)
}

fn gi(ids: &SeqIds) -> String {
    ids.gi().unwrap_or("0").to_owned()
}

fn integer(number: u32) -> ColumnValue {
    ColumnValue::Integer(number.into())
}

static COLUMNS: &[OutputColumn] = &[
    hit_column("qseqid", "query id", |row| ColumnValue::Text(row.query_ids().sseqid())),
    hit_column("qgi", "query gi", |row| ColumnValue::Text(gi(&row.query_ids()))),
    hit_column("qacc", "query acc.", |row| ColumnValue::Text(row.query_ids().accession())),
    hit_column("qaccver", "query acc.ver", |row| ColumnValue::Text(row.query_ids().versioned_accession())),
    hit_column("sseqid", "subject id", |row| ColumnValue::Text(row.subject_ids().sseqid())),
    hit_column("sgi", "subject gi", |row| ColumnValue::Text(gi(&row.subject_ids()))),
    hit_column("sacc", "subject acc.", |row| ColumnValue::Text(row.subject_ids().accession())),
    hit_column("saccver", "subject acc.ver", |row| ColumnValue::Text(row.subject_ids().versioned_accession())),
    hit_column("sallseqid", "subject ids", |row| ColumnValue::Text(row.naming.all_ids(row.hit, SeqIds::sseqid))),
    hit_column("sallgi", "subject gis", |row| ColumnValue::Text(row.naming.all_ids(row.hit, gi))),
    hit_column("sallacc", "subject accs.", |row| ColumnValue::Text(row.naming.all_ids(row.hit, SeqIds::accession))),
    hit_column("stitle", "subject title", |row| text(row.naming.titles(row.hit, 1))),
    hit_column("salltitles", "subject titles", |row| text(row.naming.titles(row.hit, usize::MAX))),
    hit_column("staxid", "subject tax id", |row| row.naming.taxon(row.hit).map_or(ColumnValue::Absent, integer)),
    hit_column("staxids", "subject tax ids", |row| {
        text(row.naming.all_taxa(row.hit).iter().map(u32::to_string).reduce(|all, next| all + ";" + &next))
    }),
    taxon_column("ssciname", "subject sci name", 0, false),
    taxon_column("scomname", "subject com names", 1, false),
    taxon_column("sblastname", "subject blast name", 2, false),
    taxon_column("sskingdom", "subject super kingdom", 3, false),
    taxon_column("sscinames", "subject sci names", 0, true),
    taxon_column("scomnames", "subject com names", 1, true),
    taxon_column("sblastnames", "subject blast names", 2, true),
    taxon_column("sskingdoms", "subject super kingdoms", 3, true),
    hit_column("qlen", "query length", |row| integer(row.query.residues.len() as u32)),
    hit_column("slen", "subject length", |row| integer(row.hit.length)),
    hit_column("score", "score", |row| ColumnValue::Integer(row.hsp.score.into())),
    hit_column("bitscore", "bit score", |row| {
        row.hsp.bits.map_or(ColumnValue::Absent, |number| ColumnValue::Float(number, format_bit_score))
    }),
    hit_column("evalue", "evalue", |row| {
        row.hsp.evalue.map_or(ColumnValue::Absent, |number| ColumnValue::Float(number, format_evalue))
    }),
    hit_column("sstrand", "subject strand", |row| {
        row.hsp.strand.filter(|_| !row.hsp.is_translated()).map_or(ColumnValue::Absent, |strand| {
            ColumnValue::Text(if strand == Strand::Plus { "plus" } else { "minus" }.into())
        })
    }),
    hit_column("qframe", "query frame", |row| ColumnValue::Integer(row.table_frames()[0].into())),
    hit_column("sframe", "sbjct frame", |row| ColumnValue::Integer(row.table_frames()[1].into())),
    hit_column("frames", "query/sbjct frames", |row| {
        ColumnValue::Text(row.table_frames().map(|frame| frame.to_string()).join("/"))
    }),
    hit_column("unfinished", "unfinished", |row| integer(row.hit.hsps_truncated.into())),
    hit_column("rowscores", "row scores", |row| ColumnValue::List(row.hit.row_scores.clone())),
    hit_column("distance", "edit distance", |row| row.hit.edit_distance.map_or(ColumnValue::Absent, integer)),
    alignment_column("pident", "% identity", |row, _| {
        ColumnValue::Float(row.percent(row.counts.identities), |number| format!("{number:.3}"))
    }),
    alignment_column("ppos", "% positives", |row, _| {
        ColumnValue::Float(row.percent(row.counts.positives), |number| format!("{number:.2}"))
    }),
    alignment_column("nident", "identical", |row, _| integer(row.counts.identities)),
    alignment_column("positive", "positives", |row, _| integer(row.counts.positives)),
    alignment_column("length", "alignment length", |row, _| integer(row.counts.length)),
    alignment_column("mismatch", "mismatches", |row, _| integer(row.counts.mismatches)),
    alignment_column("gapopen", "gap opens", |row, _| integer(row.counts.gap_opens)),
    alignment_column("gaps", "gaps", |row, _| integer(row.counts.gaps)),
    alignment_column("qstart", "q. start", |_, alignment| integer(alignment.query_start)),
    alignment_column("qend", "q. end", |_, alignment| integer(alignment.query_end)),
    alignment_column("sstart", "s. start", |_, alignment| integer(alignment.subject_start)),
    alignment_column("send", "s. end", |_, alignment| integer(alignment.subject_end)),
    alignment_column("qseq", "query seq", |_, alignment| ColumnValue::Text(alignment.query.clone())),
    alignment_column("sseq", "subject seq", |_, alignment| ColumnValue::Text(alignment.subject.clone())),
    alignment_column("midline", "midline", |_, alignment| ColumnValue::Text(alignment.midline.clone())),
    alignment_column("qcovhsp", "% query coverage per hsp", |row, alignment| {
        row.coverage(query_span(alignment).1 - query_span(alignment).0)
    }),
    alignment_column("qcovs", "% query coverage per subject", |row, _| row.coverage(row.query_covered)),
    alignment_column("qcovus", "% query coverage per uniq subject", |row, _| {
        if row.hsp.strand.is_some() && !row.hsp.is_translated() {
            row.coverage(row.query_covered)
        } else {
            ColumnValue::Absent
        }
    }),
    alignment_column("btop", "BTOP", |_, alignment| ColumnValue::Text(alignment.btop())),
    alignment_column("cigar", "CIGAR", |_, alignment| ColumnValue::Text(alignment.cigar())),
];

impl OutputColumn {
    pub fn needs_alignment(&self) -> bool {
        matches!(self.source, ColumnSource::Alignment(_))
    }

    pub fn needs_taxon_names(&self) -> bool {
        matches!(self.source, ColumnSource::TaxonName(..))
    }

    pub fn value(&self, row: &HspRow) -> ColumnValue {
        match self.source {
            ColumnSource::Hit(value) => value(row),
            ColumnSource::TaxonName(name_index, true) => text(row.naming.all_taxon_names(row.hit, name_index)),
            ColumnSource::TaxonName(name_index, false) => text(
                row.naming
                    .taxon(row.hit)
                    .and_then(|id| NamingRules::taxon_name(row.hit, id, name_index))
                    .map(str::to_owned),
            ),
            ColumnSource::Alignment(value) => {
                row.hsp.alignment.as_ref().map_or(ColumnValue::Absent, |alignment| value(row, alignment))
            }
        }
    }
}

/// The column of this name. The error lists all columns.
pub fn by_name(name: &str) -> Result<&'static OutputColumn, String> {
    COLUMNS.iter().find(|column| column.name == name).ok_or_else(|| {
        let known: Vec<&str> = COLUMNS.iter().map(|column| column.name).collect();
        format!("there is no column {name:?}; there are std {}", known.join(" "))
    })
}
