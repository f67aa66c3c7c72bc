//! Every flag of the six programs, and what becomes of it.

use swoop_core::internal::report::BlastProgram;

#[derive(Clone, Copy, PartialEq)]
pub enum FlagSupport {
    /// With its line of help.
    Supported(&'static str),
    /// It steers only BLAST's heuristic, or the linking of alignments for sum statistics.
    Ignored,
    /// It would change the answer or the output, unless it has this value.
    Unsupported(Option<&'static str>),
}

pub struct BlastFlag {
    pub name: &'static str,
    /// The type of its value, or nothing for a switch.
    pub value_type: &'static str,
    /// The programs that have it: p, n, x, t for tblastn, y for tblastx, and i for psiblast.
    programs: &'static str,
    pub support: FlagSupport,
}

const ALL_PROGRAMS: &str = "pnxtyi";
const GAPPED_PROGRAMS: &str = "pnxti";
const PROTEIN_PROGRAMS: &str = "pxtyi";

const fn supported(
    name: &'static str,
    value_type: &'static str,
    programs: &'static str,
    help: &'static str,
) -> BlastFlag {
    BlastFlag { name, value_type, programs, support: FlagSupport::Supported(help) }
}

const fn ignored(name: &'static str, value_type: &'static str, programs: &'static str) -> BlastFlag {
    BlastFlag { name, value_type, programs, support: FlagSupport::Ignored }
}

const fn unsupported(name: &'static str, value_type: &'static str, programs: &'static str) -> BlastFlag {
    BlastFlag { name, value_type, programs, support: FlagSupport::Unsupported(None) }
}

const fn only_value(
    name: &'static str,
    value_type: &'static str,
    programs: &'static str,
    allowed: &'static str,
) -> BlastFlag {
    BlastFlag { name, value_type, programs, support: FlagSupport::Unsupported(Some(allowed)) }
}

#[rustfmt::skip]
static FLAGS: &[BlastFlag] = &[
    supported("h", "", ALL_PROGRAMS, "Lists the flags"),
    supported("help", "", ALL_PROGRAMS, "Describes the flags"),
    supported("version", "", ALL_PROGRAMS, "Prints the version"),
    supported("query", "File_In", ALL_PROGRAMS, "The queries; by default standard input"),
    supported("query_loc", "String", ALL_PROGRAMS, "The part of each query to search, as start-stop from 1"),
    supported("strand", "String", "nxy", "The query's strands: both, plus or minus"),
    supported("query_gencode", "Integer", "xy", "The queries' genetic code"),
    supported("db_gencode", "Integer", "ty", "The subjects' genetic code"),
    supported("task", "String", "pnxt", "A set of defaults, such as megablast, blastn or blastp-short"),
    supported("db", "String", ALL_PROGRAMS, "BLAST databases, apart by blanks, or a database from swoop makedb"),
    supported("subject", "File_In", ALL_PROGRAMS, "Sequences to search, in place of a database"),
    supported("subject_loc", "String", ALL_PROGRAMS, "The part of each of them to search, as start-stop from 1"),
    supported("out", "File_Out", ALL_PROGRAMS, "By default standard output"),
    supported("outfmt", "String", ALL_PROGRAMS, "0, 5, 6, 7 or 10; the last three take delim= and columns, such as staxids"),
    supported("evalue", "Real", ALL_PROGRAMS, "The highest E-value; 10"),
    supported("word_size", "Integer", ALL_PROGRAMS, "For blastn, from 16 up: search only around exact matches of this length"),
    supported("gapopen", "Integer", GAPPED_PROGRAMS, "The cost of opening a gap"),
    supported("gapextend", "Integer", GAPPED_PROGRAMS, "The cost of each letter of a gap"),
    supported("matrix", "String", PROTEIN_PROGRAMS, "The substitution matrix; BLOSUM62"),
    supported("reward", "Integer", "n", "The score of a match"),
    supported("penalty", "Integer", "n", "The score of a mismatch"),
    supported("comp_based_stats", "String", "pxti", "0 or F for plain scores; any other mode is swoop's correction for composition"),
    supported("xdrop_gap_final", "Real", GAPPED_PROGRAMS, "An alignment is split where its score falls by more than these bits"),
    supported("min_raw_gapped_score", "Integer", "n", "The lowest raw score"),
    supported("seg", "String", PROTEIN_PROGRAMS, "Masks the query with SEG: yes or no"),
    supported("dust", "String", "n", "Masks the query with DUST: yes or no"),
    supported("soft_masking", "Boolean", ALL_PROGRAMS, "Records are chosen with the mask, and aligned without"),
    supported("lcase_masking", "", ALL_PROGRAMS, "Masks the query's lower-case letters"),
    supported("max_target_seqs", "Integer", ALL_PROGRAMS, "Records for each query; 500"),
    supported("num_descriptions", "Integer", ALL_PROGRAMS, "Records in the summary of format 0; 500"),
    supported("num_alignments", "Integer", ALL_PROGRAMS, "Records with their alignments; 250 in format 0"),
    supported("max_hsps", "Integer", ALL_PROGRAMS, "Alignments for each record; all"),
    supported("perc_identity", "Real", "n", "The lowest identity of an alignment"),
    supported("qcov_hsp_perc", "Real", ALL_PROGRAMS, "The lowest share of the query in an alignment"),
    supported("culling_limit", "Integer", ALL_PROGRAMS, "Drops an alignment that this many better ones cover in the query"),
    supported("seqidlist", "String", ALL_PROGRAMS, "A file of the ids to search"),
    supported("negative_seqidlist", "String", ALL_PROGRAMS, "A file of ids to leave out"),
    supported("gilist", "String", ALL_PROGRAMS, "A file of the GIs to search"),
    supported("negative_gilist", "String", ALL_PROGRAMS, "A file of GIs to leave out"),
    supported("taxids", "String", ALL_PROGRAMS, "The taxa to search, apart by commas; with a taxonomy, their descendants too"),
    supported("negative_taxids", "String", ALL_PROGRAMS, "Taxa to leave out"),
    supported("taxidlist", "String", ALL_PROGRAMS, "A file of the taxa to search"),
    supported("negative_taxidlist", "String", ALL_PROGRAMS, "A file of taxa to leave out"),
    supported("dbsize", "Int8", ALL_PROGRAMS, "The letters that E-values are relative to"),
    supported("searchsp", "Int8", ALL_PROGRAMS, "The search space that E-values are relative to"),
    supported("parse_deflines", "", ALL_PROGRAMS, "Reads NCBI's tagged ids in the queries and subjects"),
    supported("show_gis", "", ALL_PROGRAMS, "Shows GIs in format 0"),
    supported("line_length", "Integer", ALL_PROGRAMS, "The letters in a line of format 0; 60"),
    supported("num_threads", "Integer", ALL_PROGRAMS, "Threads to compute on; SWOOP_THREADS, or 1"),
    supported("num_iterations", "Integer", "i", "The most rounds, with 0 for as many as it takes; 1"),
    supported("inclusion_ethresh", "Real", "i", "The highest E-value of the hits in a profile; 0.002"),
    supported("in_msa", "File_In", "i", "In place of -query: an alignment, whose first sequence is the query"),
    supported("out_ascii_pssm", "File_Out", "i", "Where each query's last profile goes"),
    supported("save_pssm_after_last_round", "", "i", "That profile includes the last round's hits"),
    ignored("threshold", "Real", PROTEIN_PROGRAMS),
    ignored("window_size", "Integer", ALL_PROGRAMS),
    ignored("xdrop_ungap", "Real", ALL_PROGRAMS),
    ignored("xdrop_gap", "Real", GAPPED_PROGRAMS),
    ignored("gap_trigger", "Real", "i"),
    ignored("use_sw_tback", "", "pxti"),
    ignored("mt_mode", "Integer", "pnxt"),
    ignored("no_greedy", "", "n"),
    ignored("off_diagonal_range", "Integer", "n"),
    ignored("template_type", "String", "n"),
    ignored("template_length", "Integer", "n"),
    ignored("use_index", "Boolean", "n"),
    ignored("index_name", "String", "n"),
    ignored("sum_stats", "Boolean", "nxtyi"),
    ignored("max_intron_length", "Integer", "xty"),
    only_value("sorthits", "Integer", ALL_PROGRAMS, "0"),
    only_value("sorthsps", "Integer", ALL_PROGRAMS, "0"),
    only_value("pseudocount", "Integer", "i", "0"),
    only_value("msa_master_idx", "Integer", "i", "1"),
    unsupported("remote", "", ALL_PROGRAMS),
    unsupported("entrez_query", "String", ALL_PROGRAMS),
    unsupported("ungapped", "", "pnxt"),
    unsupported("html", "", ALL_PROGRAMS),
    unsupported("import_search_strategy", "File_In", ALL_PROGRAMS),
    unsupported("export_search_strategy", "File_Out", ALL_PROGRAMS),
    unsupported("ipglist", "String", "pxi"),
    unsupported("negative_ipglist", "String", "pxi"),
    unsupported("db_soft_mask", "String", "pnxty"),
    unsupported("db_hard_mask", "String", "pnxty"),
    unsupported("filtering_db", "String", "n"),
    unsupported("window_masker_taxid", "Integer", "n"),
    unsupported("window_masker_db", "String", "n"),
    unsupported("best_hit_overhang", "Real", ALL_PROGRAMS),
    unsupported("best_hit_score_edge", "Real", ALL_PROGRAMS),
    unsupported("subject_besthit", "", ALL_PROGRAMS),
    unsupported("in_pssm", "File_In", "ti"),
    unsupported("out_pssm", "File_Out", "i"),
    unsupported("save_each_pssm", "", "i"),
    unsupported("ignore_msa_master", "", "i"),
    unsupported("phi_pattern", "File_In", "i"),
];

pub const LIST_FLAGS: [&str; 8] = [
    "seqidlist",
    "negative_seqidlist",
    "gilist",
    "negative_gilist",
    "taxids",
    "negative_taxids",
    "taxidlist",
    "negative_taxidlist",
];

/// No flag on the left goes with another on the right.
pub const CONFLICTS: [(&[&str], &[&str]); 5] = [
    (&["subject", "subject_loc"], &["db"]),
    (&["subject", "subject_loc"], &LIST_FLAGS),
    (&LIST_FLAGS, &LIST_FLAGS),
    (&["num_descriptions", "num_alignments"], &["max_target_seqs"]),
    (&["in_msa"], &["query", "query_loc"]),
];

pub fn for_program(program: BlastProgram) -> impl Iterator<Item = &'static BlastFlag> {
    FLAGS.iter().filter(move |flag| flag.programs.as_bytes().contains(&ALL_PROGRAMS.as_bytes()[program as usize]))
}
