//! Tests that swoop, run under BLAST's program names, prints what BLAST+ prints.

mod invocation;
mod parsers;

use crate::support::{TestDir, back_translate, reverse_complement, text};

const PROTEIN: &str = "MKWCHYDEFGHIKLMNPQRSTVWYACDEFGWHMCKYFDPEGNIQRLTSVA";
const PLAIN: &str = "-comp_based_stats 0 -evalue 1e-12";
const COLUMNS: &str = "qseqid qgi qacc qaccver qlen sseqid sallseqid sgi sallgi sacc saccver sallacc slen qstart qend sstart \
    send qseq sseq evalue bitscore score length pident nident mismatch positive gapopen gaps ppos frames qframe sframe btop \
    staxid staxids stitle salltitles sstrand qcovs qcovhsp qcovus";

/// A folder with `q.fa`, and a `db.fa` with every kind of id, built as the BLAST databases `plain`, `parsed` and `old`.
/// `None` if BLAST+ is not installed.
pub fn with_ids() -> Option<TestDir> {
    let dir = TestDir::new();
    let ids = "sp|P12345|TOY_HUMAN ref|WP_000001.1| tr|A0A000.2|A0_X pdb|1ABC|A gnl|lab|toy7 lcl|mine gi|77|gb|AAA00001.1| \
        name 123 pir||S123 pat|US|123456|7 bbs|55 emb|CAA1.1|LOC gnl|db|12";
    let record = |(n, id)| format!(">{id} toy <{n}> & \"co\" [Toyus]\n{}{PROTEIN}\n", "G".repeat(n));
    let others = format!(
        ">a first [A]\x01b second\x01gi|5|gb|AAB1.1| third\n{PROTEIN}A\n>bare\n{PROTEIN}*\n>long {}\n{}\n",
        "with many words, ".repeat(9) + "and a dot.",
        PROTEIN.replace("GHIKLM", "GHVWWKLM")
    );
    dir.write("db.fa", String::from_iter(ids.split_whitespace().enumerate().map(record)) + &others);
    dir.write("q.fa", format!(">sp|Q00001|Q_X {}\n{PROTEIN}*\n>none\nDAKLE\n", "a long title ".repeat(7) + "end"));
    dir.write("taxa", "P12345 9606\nWP_000001.1 562\nmine 10090\na 562\nb 9606\n");
    for flags in
        ["plain", "parsed -parse_seqids -taxid_map taxa -title 'My title'", "old -parse_seqids -blastdb_version 4"]
    {
        dir.run_external(&format!("makeblastdb -in db.fa -dbtype prot -out {flags}"))?;
    }
    Some(dir)
}

/// A folder with a protein with a low-complexity stretch in `p.fa`, its gene in `g.fa`, and relatives on both strands
/// in `n.fa`. `p` and `n` are their BLAST databases. `None` if BLAST+ is not installed.
pub fn with_gene() -> Option<TestDir> {
    let dir = TestDir::new();
    let protein = PROTEIN.replace("YAC", &format!("YA{}C", "Q".repeat(19)));
    let gene = back_translate(&protein);
    let relative = back_translate(&protein.replace("GHIK", "GIK").replace("WHM", "WYM"));
    dir.write("p.fa", format!(">p one\n{protein}\n"));
    dir.write("g.fa", format!(">g one\n{gene}\n"));
    let flank = "N".repeat(796) + "RY";
    dir.write("n.fa", format!(">minus x\nNN{flank}{}{flank}\n>half\n{}\n", reverse_complement(&relative), &gene[..72]));
    dir.run_external("makeblastdb -in p.fa -dbtype prot -out p")?;
    dir.run_external("makeblastdb -in n.fa -dbtype nucl -out n")?;
    Some(dir)
}

/// Runs swoop under a BLAST name, and returns its output. It must succeed with nothing on standard error.
pub fn quietly(dir: &TestDir, line: &str) -> String {
    let output = dir.command(line).output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(0), String::new()), "{line}");
    text(&output.stdout)
}

/// A report without the parts that differ by design: the references, and the settings of BLAST's heuristic.
fn comparable(output: &str) -> String {
    let body =
        output.find("Database: ").filter(|_| output.contains("\nReference")).map_or(output, |start| &output[start..]);
    let is_blast_only =
        |line: &&str| ["_reference>", "Neighboring words", "Window for"].iter().any(|words| line.contains(words));
    String::from_iter(output.lines().take(1).chain(body.split_inclusive('\n').filter(|line| !is_blast_only(line))))
}

/// Checks that swoop and BLAST+ print the same for each command line.
fn agree(dir: &TestDir, lines: impl IntoIterator<Item = String>) {
    for line in lines {
        let [mine, theirs] = [quietly(dir, &line), dir.run_external(&line).unwrap()].map(|output| comparable(&output));
        assert!(!theirs.is_empty(), "{line}");
        let difference = mine.lines().zip(theirs.lines()).find(|(a, b)| a != b);
        assert!(mine == theirs, "{line}: {difference:?}\n{mine}\n{theirs}");
    }
}

#[test]
fn every_format_has_blasts_bytes_for_every_source_of_ids() {
    let Some(dir) = with_ids() else { return };
    let formats = ["0".to_owned(), "5".to_owned(), format!("'7 {COLUMNS}'")];
    let sources = ["-db plain", "-db parsed", "-subject db.fa"];
    agree(
        &dir,
        sources.iter().flat_map(|source| {
            formats.iter().map(move |format| format!("blastp -query q.fa {source} {PLAIN} -outfmt {format}"))
        }),
    );
}

#[test]
fn lists_aliases_and_limits_select_what_they_do_in_blast() {
    let Some(dir) = with_ids() else { return };
    dir.write("ids", "WP_000001\nP12345\nb\nlab:toy7\nlcl|mine\n1ABC_A\n");
    dir.write("gis", "77\n5\n");
    // BLAST+ 2.12 fails on two databases that share an id.
    dir.write("more.fa", format!(">sp|P99999|MORE_HUMAN more\n{}\n", &PROTEIN[2..]));
    dir.run_external("makeblastdb -in more.fa -dbtype prot -out more -parse_seqids");
    dir.run_external("blastdb_aliastool -seqid_file_in ids");
    dir.run_external("blastdb_aliastool -db old -dbtype prot -gilist gis -out some -title some");
    let flags = [
        "-db parsed -seqidlist ids.bsl",
        "-db parsed -taxids 9606,10090",
        "-db parsed -negative_taxids 9606 -max_target_seqs 6",
        "-db some",
        "-db 'parsed more' -searchsp 1000000",
        "-subject db.fa -parse_deflines -subject_loc 3-50 -query_loc 2-48 -dbsize 100000 -num_alignments 5",
        "-db old -task blastp-short -qcov_hsp_perc 99",
    ];
    let format = "'10 delim=@ std sallseqid salltitles qlen slen sacc sacc'";
    agree(&dir, flags.map(|flags| format!("blastp -query q.fa {flags} {PLAIN} -outfmt {format}")));
}

#[test]
fn dna_and_translations_have_blasts_bytes() {
    let Some(dir) = with_gene() else { return };
    let calls = [
        "blastn -query g.fa -db n",
        "blastx -query g.fa -db p -comp_based_stats 0 -sum_stats F",
        "tblastn -query p.fa -db n -comp_based_stats 0 -sum_stats F",
    ];
    // `qcovhsp` is left out, since blastx 2.12 divides amino acids by bases for it.
    let formats = ["0".to_owned(), "5".to_owned(), format!("'7 {}'", COLUMNS.replace("qcovhsp", ""))];
    agree(
        &dir,
        calls
            .iter()
            .flat_map(|call| formats.iter().map(move |format| format!("{call} -evalue 1e-10 -outfmt {format}"))),
    );
    let calls = [
        "blastn -query g.fa -db n -task blastn -strand minus",
        "blastn -query g.fa -db n -perc_identity 99",
        "blastn -query g.fa -db n -culling_limit 1",
        "blastn -query g.fa -subject n.fa -reward 2 -penalty -3 -word_size 20 -query_loc 5-200",
        "blastx -query g.fa -db p -comp_based_stats F -sum_stats F -seg no -query_loc 5-200",
    ];
    agree(&dir, calls.map(|call| format!("{call} -evalue 1e-25 -outfmt '6 std frames score'")));
}

#[test]
fn volumes_of_both_versions_are_searched_as_their_fasta() {
    let dir = TestDir::with_examples();
    let search = |database: &str| dir.run(&format!("search -q q.fa -d {database} --top 9 --outfmt '6 std stitle'"));
    let want = search("db.fa");
    for (name, flags) in [("old", "-blastdb_version 4"), ("new", "")] {
        let Some(_) =
            dir.run_external(&format!("makeblastdb -in db.fa -dbtype prot -out {name} -max_file_sz 200KB {flags}"))
        else {
            return;
        };
        assert_eq!(search(name), want);
    }
    dir.run("makedb new -o new.swdb");
    assert_eq!(search("new.swdb"), want);
    let call = |database: &str| quietly(&dir, &format!("blastp -query q.fa -db {database} -evalue 1e-5 -outfmt 6"));
    assert_eq!(call("new.swdb"), call("old"));

    let sequences = std::fs::read(dir.path("new.01.psq")).unwrap();
    dir.write("new.01.psq", &sequences[..1000]);
    dir.assert_status("blastp -query q.fa -db new", 2, &["BLAST Database error", "new.01.psq", "damaged"]);
    dir.assert_status("search -q q.fa -d new", 1, &["new.01.psq", "damaged"]);
}

#[test]
fn megablasts_free_gaps_stay_whole_and_a_long_gap_splits_the_alignment() {
    let mut dir = TestDir::new();
    let [head, tail] = [(); 2].map(|()| dir.random_letters("ACGT", 300));
    let inserted = [8, 60].map(|length| format!("{head}AG{}GC{tail}", dir.random_letters("ACGT", length - 2)));
    dir.write_fasta("q.fa", &[format!("{head}AC{tail}")]);
    dir.write_fasta("s.fa", &inserted);
    let table = quietly(&dir, "blastn -query q.fa -subject s.fa -dust no -outfmt '10 sseqid qstart qend gapopen gaps'");
    let mut rows = Vec::from_iter(table.lines());
    rows.sort_unstable();
    assert_eq!(rows, ["s0,1,602,1,8", "s1,1,301,0,0", "s1,302,602,0,0"]);
}
