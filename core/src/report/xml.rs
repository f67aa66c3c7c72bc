//! Format 5, BLAST's XML. `ReportWriter` calls these functions for the header, each query, each hit and the footer.

use std::fmt::Display;
use std::io::{self, Write};

use super::column::HspRow;
use super::info::SearchInfo;
use super::naming::{NamingRules, trim_description};
use super::numbers::format_general;
use super::{DatabaseInfo, QueryInfo, one_line, pairwise_sections};
use crate::results::Hit;
use crate::sequence::{Alphabet, Defline};

/// Parsers recognise the format by this line. They do not fetch its URL.
const DOCTYPE: &str = concat!(
    r#"<!DOCTYPE BlastOutput PUBLIC "-//NCBI//NCBI BlastOutput/EN" "#,
    r#""http://www.ncbi.nlm.nih.gov/dtd/NCBI_BlastOutput.dtd">"#
);

fn escape(text: &str) -> String {
    let text = one_line(text).replace(['\u{fffe}', '\u{ffff}'], " ");
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&apos;")];
    entities.into_iter().fold(text, |text, (sign, entity)| text.replace(sign, entity))
}

/// Writes `<prefix_name>value</prefix_name>` for each name and value. The values must be escaped already.
fn write_elements(out: &mut dyn Write, depth: usize, prefix: &str, values: &[(&str, &dyn Display)]) -> io::Result<()> {
    let indent = 2 * depth;
    values
        .iter()
        .try_for_each(|(name, value)| writeln!(out, "{:indent$}<{prefix}_{name}>{value}</{prefix}_{name}>", ""))
}

fn write_query(out: &mut dyn Write, prefix: &str, search_info: &SearchInfo, query_info: &QueryInfo) -> io::Result<()> {
    let defline = search_info.naming().query_defline(query_info.query);
    let (id, title) = match defline.has_parsed_ids {
        _ if query_info.is_headerless => (format!("Query_{}", query_info.number), ""),
        true => (defline.ids().versioned_accession(), defline.description()),
        false => (format!("Query_{}", query_info.number), defline.text),
    };
    let is_protein = search_info.options.query_alphabet(search_info.program.database_alphabet()) == Alphabet::Protein;
    let title = if !title.is_empty() {
        title
    } else if is_protein {
        "unnamed protein product"
    } else {
        "No definition line"
    };
    let (id, title) = (escape(&id), escape(title));
    let length = query_info.query.residues.len();
    write_elements(out, 1, prefix, &[("query-ID", &id), ("query-def", &title), ("query-len", &length)])
}

pub fn write_header(
    out: &mut dyn Write,
    database_info: &DatabaseInfo,
    search_info: &SearchInfo,
    first_query: &QueryInfo,
) -> io::Result<()> {
    let SearchInfo { program, blast_output, options, .. } = search_info;
    let database = match blast_output {
        Some(blast_output) if blast_output.is_subject_file => String::new(),
        Some(blast_output) => escape(&blast_output.database_name),
        None => database_info.to_string(),
    };
    writeln!(out, "<?xml version=\"1.0\"?>\n{DOCTYPE}\n<BlastOutput>")?;
    let name = program.name();
    let version = program.banner();
    let reference = pairwise_sections::reference();
    write_elements(
        out,
        1,
        "BlastOutput",
        &[("program", &name), ("version", &version), ("reference", &reference), ("db", &database)],
    )?;
    write_query(out, "BlastOutput", search_info, first_query)?;

    writeln!(out, "  <BlastOutput_param>\n    <Parameters>")?;
    let mut parameter = |name, value: &dyn Display| write_elements(out, 3, "Parameters", &[(name, value)]);
    search_info.substitution().iter().try_for_each(|name| parameter("matrix", name))?;
    // The element is required, and must hold a number even if there is no E-value threshold.
    let evalue =
        blast_output.as_ref().map(|blast_output| blast_output.evalue).or(options.evalue).unwrap_or(f64::INFINITY);
    parameter("expect", &format_general(evalue.min(1e308)))?;
    if let Err([matched, mismatched]) = search_info.substitution() {
        parameter("sc-match", &matched).and_then(|()| parameter("sc-mismatch", &mismatched))?;
    }
    // BLAST reports megablast's linear gap costs as 0 and 0.
    let is_linear = blast_output.as_ref().is_some_and(|blast_output| blast_output.has_doubled_scores);
    let [gap_open, gap_extend] = if is_linear { [0.0; 2] } else { search_info.gap_costs() };
    parameter("gap-open", &gap_open).and_then(|()| parameter("gap-extend", &gap_extend))?;
    let is_filtered = options.mask.is_some_and(|mask| mask != crate::profile::MaskSource::Lowercase);
    parameter("filter", &[["F", "m;"], ["L;", "L;m;"]][usize::from(is_filtered)][usize::from(options.soft_mask)])?;
    writeln!(out, "    </Parameters>\n  </BlastOutput_param>\n<BlastOutput_iterations>")
}

pub fn begin_query(
    out: &mut dyn Write,
    search_info: &SearchInfo,
    query_info: &QueryInfo,
    number: usize,
) -> io::Result<()> {
    writeln!(out, "<Iteration>")?;
    write_elements(out, 1, "Iteration", &[("iter-num", &number)])?;
    write_query(out, "Iteration", search_info, query_info)?;
    writeln!(out, "<Iteration_hits>")
}

/// The values of `Hit_id`, `Hit_def` and `Hit_accession`.
fn hit_names(hit: &Hit, naming: NamingRules) -> [String; 3] {
    let first = naming.first_defline(hit);
    let ordinal = hit.blast_meta.as_ref().and_then(|blast_meta| blast_meta.ordinal).unwrap_or(hit.record);
    if first.has_parsed_ids {
        let later = |defline: Defline| format!(" >{} {}", defline.ids().fasta_form(), defline.description());
        let title = String::from_iter(naming.deflines(hit).skip(1).map(later));
        let title = Some(first.description().to_owned() + &title).filter(|title| !title.is_empty());
        [first.ids().sseqid(), title.unwrap_or("No definition line".to_owned()), naming.ids(hit).xml_accession()]
    } else if naming.is_subject_file {
        [first.ids().sseqid(), trim_description(first.text).to_owned(), format!("Subject_{}", u64::from(ordinal) + 1)]
    } else {
        [format!("gnl|BL_ORD_ID|{ordinal}"), hit.title.clone(), ordinal.to_string()]
    }
}

pub fn write_hit<'a>(
    out: &mut dyn Write,
    hit: &Hit,
    rows: impl Iterator<Item = HspRow<'a>>,
    number: usize,
    naming: NamingRules,
) -> io::Result<()> {
    let [id, title, accession] = hit_names(hit, naming).map(|text| escape(&text));
    writeln!(out, "<Hit>")?;
    write_elements(
        out,
        1,
        "Hit",
        &[("num", &number), ("id", &id), ("def", &title), ("accession", &accession), ("len", &hit.length)],
    )?;
    writeln!(out, "  <Hit_hsps>")?;
    rows.zip(1..).try_for_each(|(row, number)| write_hsp(out, &row, number))?;
    writeln!(out, "  </Hit_hsps>\n</Hit>")
}

fn write_hsp(out: &mut dyn Write, row: &HspRow, number: usize) -> io::Result<()> {
    let HspRow { hsp, counts, .. } = row;
    let [query_frame, subject_frame] = row.frames();
    let Some(alignment) = &hsp.alignment else { return Ok(()) };
    // In this format, the positions of a translated alignment rise even on the minus strand.
    let ends =
        |start: u32, stop: u32| if hsp.is_translated() { (start.min(stop), start.max(stop)) } else { (start, stop) };
    let (query, subject) =
        (ends(alignment.query_start, alignment.query_end), ends(alignment.subject_start, alignment.subject_end));
    let [bits, evalue] = [hsp.bits, hsp.evalue].map(|number| format_general(number.unwrap_or(-1.0)));
    writeln!(out, "    <Hsp>")?;
    write_elements(
        out,
        3,
        "Hsp",
        &[
            ("num", &number),
            ("bit-score", &bits),
            ("score", &hsp.score),
            ("evalue", &evalue),
            ("query-from", &query.0),
            ("query-to", &query.1),
            ("hit-from", &subject.0),
            ("hit-to", &subject.1),
            ("query-frame", &query_frame),
            ("hit-frame", &subject_frame),
            ("identity", &counts.identities),
            ("positive", &counts.positives),
            ("gaps", &counts.gaps),
            ("align-len", &counts.length),
            ("qseq", &alignment.query),
            ("hseq", &alignment.subject),
            ("midline", &alignment.midline),
        ],
    )?;
    writeln!(out, "    </Hsp>")
}

pub fn end_query(
    out: &mut dyn Write,
    database_info: &DatabaseInfo,
    search_info: &SearchInfo,
    query_info: &QueryInfo,
    hits: usize,
) -> io::Result<()> {
    let (records, residues) =
        if search_info.naming().is_subject_file { (0, 0) } else { (database_info.records, database_info.residues) };
    let (length, size) = search_info.effective_space(query_info.query);
    let numbers = search_info.statistics.map(|statistics| (statistics.k_and_lambda(), statistics.entropy));
    let [k, lambda, entropy] =
        numbers.map_or([-1.0; 3], |([k, lambda], entropy)| [k, lambda, entropy]).map(format_general);
    writeln!(out, "</Iteration_hits>\n  <Iteration_stat>\n    <Statistics>")?;
    write_elements(
        out,
        3,
        "Statistics",
        &[
            ("db-num", &records),
            ("db-len", &residues),
            ("hsp-len", &length),
            ("eff-space", &size),
            ("kappa", &k),
            ("lambda", &lambda),
            ("entropy", &entropy),
        ],
    )?;
    writeln!(out, "    </Statistics>\n  </Iteration_stat>")?;
    if hits == 0 {
        write_elements(out, 1, "Iteration", &[("message", &"No hits found")])?;
    }
    writeln!(out, "</Iteration>")
}

pub fn write_footer(out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "</BlastOutput_iterations>\n</BlastOutput>\n")
}
