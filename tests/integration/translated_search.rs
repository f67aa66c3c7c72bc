//! Tests of translated search (`--translate`), against Biopython's genetic codes and against blastx and tblastn.

use crate::reports::agrees_with_blast;
use crate::service::{http, wait_for_metric};
use crate::support::{TestDir, assert_output_status, back_translate, reverse_complement, run_ok};

/// A Python script that prints, for each of Biopython's genetic codes, its number and the six frames of the argument.
const TRANSLATOR: &str = "
import itertools, sys
from Bio.Data import CodonTable, IUPACData
from Bio.Seq import reverse_complement
for number, table in CodonTable.unambiguous_dna_by_id.items():
    def read(codon):
        readings = itertools.product(*(IUPACData.ambiguous_dna_values[base] for base in codon))
        letters = {table.forward_table.get(''.join(reading), '*') for reading in readings}
        return letters.pop() if len(letters) == 1 else 'X'
    strands = sys.argv[1], reverse_complement(sys.argv[1])
    print(number, *(''.join(read(s[at:at + 3]) for at in range(skip, len(s) - 2, 3)) for s in strands for skip in range(3)))
";

#[test]
fn every_code_frame_and_ambiguous_codon_is_read_as_from_biopythons_tables() {
    let mut dir = TestDir::new();
    let codons = (0..64).flat_map(|codon| [4, 2, 0].map(|shift| char::from(b"ACGT"[codon >> shift & 3])));
    let dna = String::from_iter(codons) + &dir.random_letters("ACGTACGTACGTRYKMSWBDHVN", 1001);
    let Some(mut python) = dir.external_command("python") else { return };
    let codes = run_ok(python.args(["-c", TRANSLATOR, &dna]));
    assert_eq!(codes.lines().count(), 27);
    dir.write_fasta("dna.fa", &[&dna]);
    for line in codes.lines() {
        let (code, frames) = line.split_once(' ').unwrap();
        // The reader drops one final stop.
        dir.write_fasta("frames.fa", &Vec::from_iter(frames.split(' ').map(|frame| format!("{frame}*"))));
        let ends = [(1, 1191), (2, 1192), (3, 1193), (1193, 3), (1192, 2), (1191, 1)];
        let row = |((letters, frame), (start, end)): ((&str, i8), (u32, u32))| {
            format!("{frame}\t{start}\t{end}\t{letters}\n")
        };
        let want: String = frames.split(' ').zip([1, 2, 3, -1, -2, -3]).zip(ends).map(row).collect();
        for flags in [
            format!(
                "-q dna.fa -d frames.fa --translate query --query-gencode {code} --outfmt '6 qframe qstart qend qseq'"
            ),
            format!(
                "-q frames.fa -d dna.fa --alphabet dna --translate database --db-gencode {code} --outfmt '6 sframe sstart send sseq'"
            ),
        ] {
            assert_eq!(dir.run(&format!("search {flags} --match 1 --mismatch -1")), want, "{flags}");
        }
    }
}

#[test]
fn statistics_match_blastx_and_tblastn() {
    let mut dir = TestDir::new();
    let query = dir.random_protein(120);
    let mut subjects: Vec<_> = (0..200).map(|index| dir.random_protein(100 + index)).collect();
    subjects.extend([21, 30, 45, 70].map(|length| dir.random_protein(3 * length) + &query[..length]));
    let genes = Vec::from_iter(subjects.iter().map(|subject| reverse_complement(&back_translate(subject)) + "A"));
    for (program, kind, side, query, subjects) in
        [("blastx", "prot", "query", back_translate(&query), subjects), ("tblastn", "nucl", "database", query, genes)]
    {
        dir.write_fasta("q.fa", &[query]);
        dir.write_fasta("db.fa", &subjects);
        let Some(mut makeblastdb) = dir.external_command("makeblastdb") else { return };
        run_ok(makeblastdb.args(["-in", "db.fa", "-out", "db", "-dbtype", kind]));
        let (theirs, ours) = ("-comp_based_stats 0 -sum_stats F -seg no -evalue 0.5", format!("--translate {side}"));
        agrees_with_blast(&dir, program, theirs, &ours);
        agrees_with_blast(&dir, program, &format!("{theirs} -dbsize 900000"), &format!("{ours} --dbsize 900000"));
    }
}

#[test]
fn coordinates_are_in_bases_and_ties_go_to_the_first_frame() {
    let dir = TestDir::new();
    let gene = back_translate("MKWCHYF");
    dir.write_fasta("p.fa", &["MKWCHYF"]);
    dir.write_fasta("n.fa", &[format!("{}NN{gene}NN{gene}N", reverse_complement(&gene))]);
    let search = |flags: &str| dir.run(&format!("search -q n.fa -d p.fa --translate query {flags}"));
    let columns = "--outfmt '6 frames qstart qend qlen sstart send sstrand qcovhsp qcovs'";
    let want = "2/0 47 67 68 1 7 N/A 31 93\n3/0 24 44 68 1 7 N/A 31 93\n-3/0 21 1 68 1 7 N/A 31 93\n";
    assert_eq!(search(&format!("--max-hsps all --min-score 40 {columns}")).replace('\t', " "), want);
    assert_eq!(search("--outfmt '6 qframe rowscores'").split(',').count(), 22);
    let pairwise = search("--strand minus --outfmt 0");
    assert!(
        pairwise.contains(" Frame = -3\n\nQuery  21  MKWCHYF  1\n           MKWCHYF\nSbjct  1   MKWCHYF  7"),
        "{pairwise}"
    );
    let pairwise = dir.run("search -q n.fa -d n.fa --translate both --strand minus --outfmt 0");
    assert!(pairwise.contains("Positives") && pairwise.contains(" Frame = -"), "{pairwise}");
}

#[test]
fn translating_the_wrong_side_is_refused_and_the_right_side_is_named() {
    let dir = TestDir::with_genes(100);
    dir.write_fasta("short.fa", &["AC"]);
    let server = dir.serve("-d dna.fa -d proteins.fa");
    for (flags, database, status, cause) in [
        ("-q genes.fa --translate query", "dna", 2, "--translate both"),
        ("-q proteins.fa --translate database", "proteins", 2, "holds proteins"),
        ("-q proteins.fa", "dna", 1, "--translate database"),
        ("-q proteins.fa --translate query", "proteins", 1, "only DNA can be translated"),
        ("-q genes.fa --query-gencode 4", "dna", 2, "--query-gencode needs"),
        ("-q genes.fa --translate query --db-gencode 4", "proteins", 2, "--db-gencode needs"),
        ("-q genes.fa --translate query --query-gencode 7", "proteins", 2, "9 to 16"),
        ("-q genes.fa --translate query --outfmt sam", "proteins", 2, "SAM"),
        ("-q genes.fa --translate database", "dna", 0, "--translate both"),
        ("-q short.fa --translate both --min-score 0", "dna", 0, "shorter than a codon"),
    ] {
        for target in [format!("{database}.fa"), format!("{database} --server {}", server.url)] {
            assert_output_status(
                &dir.command(&format!("search {flags} -d {target}")).output().unwrap(),
                status,
                &[cause],
            );
        }
    }
}

#[test]
fn a_server_keeps_a_translation_within_its_budget() {
    let mut dir = TestDir::new();
    let (small, large) = (dir.random_letters("ACGT", 3000), dir.random_letters("ACGT", 6000));
    dir.write_fasta("small.fa", &[small]);
    dir.write_fasta("large.fa", &[large]);
    let mut command = dir.command("serve --listen 127.0.0.1:0 -d small.fa -d large.fa --translated-memory 10000");
    let server = crate::support::TestServer::start(command.env("SWOOP_LOG", "swoop=debug"));
    let ask = |options: &str| http(&server, &format!("POST /v1/search?translate=database&{options}"), "", b"MKWCHY");
    for (code, frames) in [(1, 6), (1, 0), (4, 6), (1, 6)] {
        assert_eq!(ask(&format!("db=small&db-gencode={code}")).0, 200);
        assert_eq!(server.daemon.wait_for("\"done\"").matches("\"translated\"").count(), frames);
        wait_for_metric(&server, "swoop_queue_requests 0");
    }
    wait_for_metric(&server, "swoop_translated_bytes 6096");
    let (status, message) = ask("db=large");
    assert!(status == 400 && message.contains("--translated-memory"), "{message}");
    dir.write_fasta("small.fa", &["ACGTACGTAC"]);
    server.daemon.signal("HUP");
    wait_for_metric(&server, "swoop_translated_bytes 0");
}
