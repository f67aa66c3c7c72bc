//! Tests with the files and habits of real users: each gets the right results, or a message.

use std::io::{Read, Write};
use std::os::unix::fs::symlink;

use crate::grpc::{ask, request};
use crate::service::http;
use crate::support::{TestDir, assert_output_status, reverse_complement, run_ok, text};

const PROTEIN: &str = "MKWCHYDEFGHIKLMNPQRSTVWYACDEFG";
const GENE: &str = "ACGTTGCAAGGCTTAACCGGATATCGCGTATAGCTAGGCTA";

fn with_database(database: &str) -> TestDir {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &[PROTEIN]);
    dir.write("db.fa", database);
    dir
}

/// Returns a command's output and warnings, which must be the same locally and through a server.
fn run_local_and_remote(dir: &TestDir, line: &str) -> (String, String) {
    let server = dir.serve("-d db.fa");
    let [here, there] = ["-d db.fa".to_owned(), format!("--server {}", server.url)].map(|target| {
        let output = dir.command(&format!("{line} {target}")).output().unwrap();
        assert_output_status(&output, 0, &[]);
        let said = text(&output.stderr);
        (text(&output.stdout), said.split_inclusive('\n').filter(|line| !line.contains("database: ")).collect())
    });
    assert_eq!(here, there, "{line}");
    here
}

#[test]
fn entries_of_lists_match_in_every_form_or_are_named() {
    let dir = with_database(&format!(
        ">WP_1.1 OX=562\x01XP_2.2 TaxID=9606\n{PROTEIN}\n>2GCC_1|Chain A TaxID=4932\n{PROTEIN}\n>sp|P1|X_Y\n{PROTEIN}\n"
    ));
    for (flag, list, hits, said) in [
        ("--ids", "WP_1\nXP_2.2\nXP_2\n", "WP_1.1\n", ""),
        ("--ids", "2GCC_1\n@P1\n", "2GCC_1|Chain\nsp|P1|X_Y\n", ""),
        ("--ids", "P1\nsp\nNP_9\n", "sp|P1|X_Y\n", "some of the ids to search are in no record: sp, NP_9"),
        ("--exclude-taxids", "4932, 9606", "sp|P1|X_Y\n", ""),
        ("--exclude-taxids", "562\n9606\n40674", "2GCC_1|Chain\nsp|P1|X_Y\n", "are in no record: 40674; a clade"),
        (
            "--taxids",
            "1 2 3 4 5 6 7 8 9 10 11 12",
            "",
            "none of the taxa to search is in any record: 1, 2, 3, 4, 5, 6, 7, 8, 9, 10 and 2 more",
        ),
    ] {
        dir.write("list", list);
        let (printed, warnings) =
            run_local_and_remote(&dir, &format!("search -q q.fa {flag} list --outfmt '6 sseqid'"));
        assert!(
            printed == hits && warnings.contains(said) && warnings.is_empty() == said.is_empty(),
            "{list}: {printed}{warnings}"
        );
    }
}

#[test]
fn a_header_of_many_titles_arrives_whole() {
    let titles =
        Vec::from_iter((0..20_000).map(|n| format!("WP_{n:09}.1 prot\u{e9}ine [Toyus exemplaris strain {n}]")));
    let dir = with_database(&format!(">{}\n{PROTEIN}\n", titles.join("\x01")));
    dir.write("list", "WP_000019999");
    let line = "search -q db.fa --ids list --outfmt '6 stitle salltitles'";
    assert!(run_local_and_remote(&dir, line).0 == format!("{}\t{}\n", titles[0], titles.join("<>")));
}

#[test]
fn degenerate_primers_are_dna_and_match_when_asked() {
    let site = "GGAACTGGATGAACAGTTTACCCTCC";
    let dir = with_database(&format!(">t\nAA{site}AA{}\n", reverse_complement(site)));
    dir.write("p.txt", "GGWACWGGWTGAACWGTWTAYCCYCC\nAAGGAAC\n");
    let find = "find -q p.txt --outfmt '6 qseqid sstart send sseq'";
    let (literal, warning) = run_local_and_remote(&dir, find);
    assert!(literal == "Query_2\t1\t7\tAAGGAAC\n" && warning.contains("Query_1") && warning.contains("--iupac"));
    assert_eq!(
        run_local_and_remote(&dir, &format!("{find} --iupac")),
        (format!("Query_1\t3\t28\t{site}\nQuery_1\t56\t31\t{site}\n{literal}"), String::new())
    );
    dir.write_fasta("p.fa", &["GGWACWGGWTGAACWGTWTAYCCYCC"]);
    dir.write_fasta("t.fa", &[site]);
    let aligned = dir.command("align p.fa t.fa --outfmt '6 score'").output().unwrap();
    assert_output_status(&aligned, 0, &["taken for DNA"]);
    assert_eq!(text(&aligned.stdout), dir.run("align p.fa t.fa --alphabet dna --outfmt '6 score'"));
}

#[test]
fn peptides_rich_in_cysteine_and_glycine_stay_proteins() {
    // Four Ws and four Cs, less a gap of two.
    let dir = with_database(">t\nWWWWGGCCCC\n");
    dir.write_fasta("q.fa", &["WWWWCCCC"]);
    assert_eq!(run_local_and_remote(&dir, "search -q q.fa --outfmt '6 score'").0, "67\n");
    assert_eq!(dir.run("align q.fa db.fa --outfmt '6 score'"), "67\n");
}

#[tokio::test]
async fn a_server_says_what_it_drops_on_every_route() {
    let dir = with_database(&format!(">g\n{GENE}\n"));
    let server = dir.serve("-d db.fa");
    let warnings = ask(&server, request(&["ACGTTG.CAAXGCT"], Default::default())).await.unwrap().remove(0).warnings;
    assert!(warnings[0].contains("dots") && warnings[1].contains("X as N"), "{warnings:?}");
    for body in [">q\nACGTTG.CAAGGCT", r#"{"queries": [{"residues": "ACGTTG.CAAGGCT"}]}"#] {
        assert!(http(&server, "POST /v1/search/events", "", body.as_bytes()).1.contains("dropped dots"));
    }
    dir.write_fasta("q.fa", &[format!("{}-{}", &GENE[..20], &GENE[20..])]);
    assert_output_status(
        &dir.command("blastn -query q.fa -subject db.fa").output().unwrap(),
        0,
        &["Warning: [blastn] dropped gaps"],
    );
}

#[test]
fn a_top_that_cuts_through_equal_scores_warns_unless_they_are_chance() {
    let dir =
        with_database(&format!(">a\n{PROTEIN}\n>b\n{PROTEIN}\n>c\nP{PROTEIN}\n>d\n{}\n>e\nA\n>f\nA\n", &PROTEIN[..20]));
    for (top, warns) in [(1, true), (2, true), (3, false), (4, false), (5, false), (6, false)] {
        let (printed, said) = run_local_and_remote(&dir, &format!("search -q q.fa --top {top}"));
        assert_eq!((printed.lines().count(), said.contains("than --top keeps")), (top, warns), "{top}");
    }
}

#[test]
fn sam_has_qualities_and_a_reference_whatever_is_hit() {
    let dir = with_database(&format!(">g\n{GENE}\n"));
    let qualities = "ABCDEFGHIJKLMNOPQRST";
    let reads =
        [GENE[..20].to_owned(), reverse_complement(&GENE[..20])].map(|read| format!("@r\n{read}\n+\n{qualities}\n"));
    dir.write("r.fq", reads.concat());
    let server = dir.serve("-d db.fa");
    for (flag, second) in [(1, "TSRQPONMLKJIHGFEDCBA"), (99, qualities)] {
        let line = format!("search -q r.fq --outfmt sam --min-score {flag}");
        let sam = run_local_and_remote(&dir, &line).0;
        assert_eq!(Vec::from_iter(sam.lines().filter_map(|line| line.split('\t').nth(10))), [qualities, second]);
        assert_eq!(
            http(&server, &format!("POST /v1/search?outfmt=sam&min-score={flag}"), "", reads.concat().as_bytes()).1,
            sam
        );
        dir.run(&format!("{line} -d db.fa --shard 1/1 -o 1.gz"));
        assert_eq!(dir.run("merge 1.gz"), sam);
        dir.write("out.sam", sam);
        dir.run_external("samtools quickcheck out.sam");
    }
}

#[test]
fn output_is_compressed_by_its_name_and_written_through_links() {
    let dir = with_database("");
    let search = |out: &str| dir.run(&format!("search -q q.fa -d q.fa -o {out}"));
    let want = search("-");
    for name in ["a.gz", "a.zst", "a.bz2", "a.xz"] {
        search(name);
        let (file, mut got) = (std::fs::File::open(dir.path(name)).unwrap(), String::new());
        let mut reader: Box<dyn Read> = match name {
            "a.gz" => Box::new(flate2::read::GzDecoder::new(file)),
            "a.zst" => Box::new(zstd::Decoder::new(file).unwrap()),
            "a.bz2" => Box::new(bzip2::read::BzDecoder::new(file)),
            _ => Box::new(liblzma::read::XzDecoder::new(file)),
        };
        assert!(reader.read_to_string(&mut got).is_ok() && got == want, "{name}");
    }
    for (link, target) in [("first", "second"), ("second", "new"), ("loop", "loop"), ("errors", "/dev/stderr")] {
        symlink(target, dir.path(link)).unwrap();
    }
    dir.write("twin", "old");
    std::fs::hard_link(dir.path("twin"), dir.path("hard")).unwrap();
    assert_eq!([search("first"), search("hard"), dir.read("new"), dir.read("twin")], ["", "", &want, &want]);
    dir.assert_status("search -q q.fa -d q.fa -o loop", 1, &["loop"]);
    dir.assert_status("search -q twin -d q.fa -o hard", 2, &["both an input"]);
    dir.write("log", "before\n");
    run_ok(
        dir.command("search -q q.fa -d q.fa -o errors")
            .stderr(std::fs::File::options().append(true).open(dir.path("log")).unwrap()),
    );
    assert_eq!(dir.read("log"), format!("before\n{want}"));
    assert!(["first", "second", "loop", "errors"].iter().all(|link| dir.path(link).is_symlink()));
}

#[test]
fn a_standard_stream_given_by_name_keeps_its_place_in_a_shared_file() {
    let dir = with_database("");
    let want = dir.run("search -q q.fa -d q.fa");
    for name in ["/dev/stdout", "/dev/stderr", "/dev/fd/1"] {
        let mut log = std::fs::File::create(dir.path("log")).unwrap();
        log.write_all(b"header\n").unwrap();
        let mut command = dir.command(&format!("search -q q.fa -d q.fa -o {name}"));
        if name == "/dev/stderr" {
            run_ok(command.stderr(log.try_clone().unwrap()));
        } else {
            run_ok(command.stdout(log.try_clone().unwrap()));
        }
        log.write_all(b"footer\n").unwrap();
        assert_eq!(dir.read("log"), format!("header\n{want}footer\n"), "{name}");
    }
}

#[test]
fn dna_among_proteins_is_named_unless_the_alphabet_is_given() {
    let dir = with_database(&format!(">p\n{}\n>asparagine\n{}\n", PROTEIN.repeat(3), "N".repeat(50)));
    dir.write("gene.fa", format!(">gene\n{GENE}\n"));
    let said = |line: &str| {
        let output = dir.command(&format!("{line} --quiet")).output().unwrap();
        assert_output_status(&output, 0, &[]);
        text(&output.stderr)
    };
    assert_eq!(said("makedb db.fa -o db.swdb") + &said("makedb gene.fa -o out") + &said("align gene.fa gene.fa"), "");
    for line in [
        "makedb db.fa gene.fa -o out",
        "makedb db.swdb gene.fa -o out",
        "search -q q.fa -d gene.fa db.fa",
        "align gene.fa db.fa",
        "align db.fa gene.fa",
    ] {
        let warning = said(line);
        assert!(warning.contains("like DNA") && warning.contains("gene") && warning.lines().count() == 1, "{warning}");
        assert_eq!(said(&format!("{line} --alphabet protein")), "", "{line}");
    }
}

#[test]
fn the_habits_of_other_programs_are_named() {
    let dir = with_database("");
    for name in ["dia.dmnd", "mm", "mm.dbtype", "own.swdb"] {
        dir.write(name, "MKW\n\0");
    }
    for (flags, status, words) in [
        ("-d q.fa -outfmt=6", 2, "write --outfmt"),
        ("-db q.fa", 2, "write --db"),
        ("-d q.fa -out x", 2, "write --out"),
        ("-d q.fa -num_threads 2", 2, "write --threads"),
        ("-d q.fa --max_target_seqs=2", 2, "write --top"),
        ("-d q.fa -word_size 3", 2, "-word_size; run `swoop blastp`"),
        ("--outfmt 6 qseqid score -d q.fa", 2, "write --outfmt \"6 qseqid score\""),
        ("-d q.fa --dbsize 1e9", 2, "a whole number from 1"),
        ("-d q.fa --iterations 0", 2, "a whole number from 1"),
        ("-d dia", 1, "diamond getseq -d dia.dmnd"),
        ("-d mm", 1, "mmseqs convert2fasta mm "),
        ("-d own", 1, "own.swdb"),
    ] {
        dir.assert_status(&format!("search -q q.fa {flags}"), status, &[words]);
    }
    dir.run("search -q q.fa -d q.fa -oout");
    assert!(dir.path("out").exists() && !dir.path("utfmt=6").exists());
}

#[test]
fn adding_to_a_database_of_rna_gives_the_bytes_of_a_fresh_build() {
    let dir = with_database(&format!(">u\n{}XX\n>t\n{GENE}NN\n", GENE.replace('T', "U")));
    dir.write_fasta("more.fa", &[&GENE[5..]]);
    dir.assert_status("makedb db.fa -o db.swdb", 0, &["U as T and X as N in 1", "\"u\""]);
    dir.run("makedb db.swdb more.fa -o db.swdb");
    dir.run("makedb db.fa more.fa -o fresh.swdb");
    assert!(std::fs::read(dir.path("db.swdb")).unwrap() == std::fs::read(dir.path("fresh.swdb")).unwrap());
}

#[test]
fn flat_files_that_biopython_writes_give_the_hits_of_their_fasta() {
    let dir = TestDir::with_examples();
    let Some(mut python) = dir.external_command("python") else { return };
    dir.write(
        "db.fa",
        String::from_iter(dir.read("db.fa").split('>').skip(1).take(40).enumerate().map(|(n, record)| {
            format!(">AB{n:06}.1 {}end\n{}", "a long description, ".repeat(n % 9), record.split_once('\n').unwrap().1)
        })),
    );
    let script = "from Bio import SeqIO
records = list(SeqIO.parse('db.fa', 'fasta'))
for record in records: record.description = record.description.split(' ', 1)[1]
for format in ('genbank', 'embl', 'pir'):
    for record in records: record.annotations['molecule_type'] = 'protein'
    SeqIO.write(records, format, format)";
    run_ok(python.args(["-c", script]));
    let search =
        |name: &str, titles: &str| dir.run(&format!("search -q q.fa -d {name} --top all --outfmt '6 std {titles}'"));
    for (name, titles) in [("genbank", "stitle"), ("embl", "stitle"), ("pir", "")] {
        assert_eq!(search(name, titles), search("db.fa", titles), "{name}");
    }
}
