//! Tests of what BLAST's callers rely on besides the hits: links, messages, exit statuses, files, and use of a server.

use std::io::Read;
use std::process::Command;

use super::{PROTEIN, quietly, with_ids};
use crate::support::{TestDir, assert_output_status, run_ok};

#[test]
fn links_act_as_the_programs_and_replace_nothing_else() {
    let dir = TestDir::new();
    (0..2).for_each(|_| drop(dir.run("link-blast bin")));
    let ask = |program: &str, flag: &str| run_ok(Command::new(dir.path("bin").join(program)).arg(flag));
    assert!(ask("tblastn", "-version").starts_with("tblastn: 2.12.0+\n Package: swoop "));
    assert!(ask("blastp", "-h").contains("\nDESCRIPTION\n   Protein-Protein BLAST 2.12.0+\n"));
    assert!(ask("blastn", "-help").contains("\n -perc_identity <Real>\n"));
    dir.write("blastx", "the real one");
    dir.assert_status("link-blast .", 1, &["blastx", "not a link to swoop"]);
    assert_eq!(dir.files(), ["bin", "blastx"]);
}

#[test]
fn every_flag_of_the_real_programs_is_taken_or_refused_by_name() {
    let dir = TestDir::new();
    for program in ["blastp", "blastn", "blastx", "tblastn", "tblastx", "psiblast"] {
        let Some(theirs) = dir.run_external(&format!("{program} -h")) else { return };
        let mine = quietly(&dir, &format!("{program} -h"));
        let flags = |usage: &str| {
            Vec::from_iter(usage.split('[').skip(1).map(|flag| flag.split([' ', ']']).next().unwrap().to_owned()))
        };
        let (mine, theirs) = (flags(&mine), flags(&theirs));
        assert!(mine.iter().all(|flag| theirs.contains(flag)), "{program}: {mine:?}");
        for flag in theirs.iter().filter(|flag| !mine.contains(flag)) {
            dir.assert_status(&format!("{program} {flag} 2"), 1, &[&format!("Argument \"{}\". swoop", &flag[1..])]);
        }
    }
}

#[test]
fn errors_have_blasts_messages_and_statuses() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &[PROTEIN]);
    for (flags, status, words) in [
        ("-foo 1", 1, "Error: Unknown argument: \"foo\""),
        ("-evalue", 1, "Value is missing"),
        ("-threshold -db q", 1, "Argument \"threshold\". Illegal value"),
        ("-evalue 1 -evalue=2", 1, "defined already: evalue"),
        ("-db q -subject q.fa", 1, "Incompatible with argument:  `db'"),
        ("", 1, "BLAST query/options error: Either a BLAST database"),
        ("-subject gone", 1, "Argument \"subject\". File is not accessible"),
        ("-subject q.fa -outfmt 11", 1, "not \"11\""),
        ("-subject q.fa -outfmt '6 qcov'", 1, "no column \"qcov\""),
        ("-subject q.fa -gapopen 3", 1, "must be one of 11/2"),
        ("-subject q.fa -seg '9 1 2'", 1, "Argument \"seg\""),
        ("-subject q.fa -evalue 0", 1, "Argument \"evalue\""),
        ("-subject q.fa -out q.fa", 1, "both an input and the output"),
        ("-db q.fa", 2, "BLAST Database error: No alias or index file found for protein database [q.fa]"),
        ("-subject /dev/null", 3, "no sequences"),
        ("-subject q.fa -out /dev/full", 6, "/dev/full"),
    ] {
        dir.assert_status(&format!("blastp -query q.fa {flags}"), status, &[words]);
    }
    dir.assert_status("blastn -query q.fa -subject q.fa", 1, &["not a DNA letter"]);
    dir.assert_status("blastp -subject q.fa", 0, &["Warning: [blastp] Query is Empty!"]);
}

#[test]
fn an_empty_query_keeps_its_place_and_an_open_file_gets_the_output() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["", PROTEIN]);
    dir.write_fasta("s.fa", &[PROTEIN]);
    dir.write("out", "");
    let mut open_file = std::fs::File::open(dir.path("out")).unwrap();
    let mut output = String::new();
    dir.assert_status(
        "blastp -query q.fa -subject s.fa -outfmt 5 -out out",
        0,
        &["Query_1 q0: Sequence contains no data"],
    );
    open_file.read_to_string(&mut output).unwrap();
    assert!(
        output
            .split_once("No hits found")
            .unwrap()
            .1
            .contains("Query_2</Iteration_query-ID>\n  <Iteration_query-def>q1")
    );
}

#[test]
fn a_filter_that_drops_all_the_best_records_still_fills_the_hit_list() {
    let mut dir = TestDir::new();
    let query = dir.random_letters("ACGT", 200);
    let changed = format!("{}N{}", &query[..100], &query[101..]);
    dir.write_fasta("s.fa", &[vec![changed; 70], vec![query[..90].to_owned()]].concat());
    dir.write_fasta("q.fa", &[query]);
    assert_eq!(
        quietly(&dir, "blastn -query q.fa -subject s.fa -perc_identity 100 -max_target_seqs 1 -outfmt '6 sseqid'"),
        "s70\n"
    );
}

#[test]
fn psiblast_prints_each_round_until_no_record_is_new() {
    let dir = TestDir::with_family(40);
    let table = quietly(
        &dir,
        "psiblast -query q.fa -subject family.fa -num_iterations 0 -evalue 1e-3 -outfmt 7 -out_ascii_pssm t",
    );
    let (first, _) = table.split_once("Search has CONVERGED!").unwrap();
    let counts = Vec::from_iter(
        first.lines().filter_map(|line| line.strip_prefix("# ")?.strip_suffix(" hits found")?.parse::<u32>().ok()),
    );
    assert!(counts.len() > 2 && counts[0] < 10 && counts[counts.len() - 1] >= 10, "{counts:?}");
    assert!(dir.run("search --pssm t -d family.fa --evalue 1e-5").contains("q0\tf9\t"));
    assert!(quietly(&dir, "psiblast -in_msa q.msa -subject family.fa -outfmt 6").starts_with("m\tf"));
}

#[test]
fn a_file_from_makedb_is_searched_on_a_server_only_if_that_has_a_copy() {
    let dir = TestDir::with_examples();
    std::fs::create_dir(dir.path("own")).unwrap();
    for line in ["db.fa -o p.swdb", "q.fa -o own/p.swdb", "q.fa -o own/mine.swdb"] {
        dir.run(&format!("makedb {line}"));
    }
    let server = dir.serve("-d p.swdb -d far=q.fa -d far.swdb=db.fa");
    let requests = || {
        let metrics = crate::service::http(&server, "GET /metrics", "", b"").1;
        let line = metrics.lines().find(|line| line.starts_with("swoop_request_seconds_count"));
        line.map_or(0, |line| line.rsplit(' ').next().unwrap().parse().unwrap())
    };
    for (name, is_remote) in
        [("own/p", false), ("own/p.swdb", false), ("own/mine", false), ("p.swdb", true), ("./p", true), ("p", true)]
    {
        let line = format!("blastp -query q.fa -db {name} -outfmt 6");
        let before = requests();
        assert_eq!(run_ok(dir.command(&line).env("SWOOP_SERVER", &server.url)), dir.run(&line), "{name}");
        assert_eq!(requests() > before, is_remote, "{name}");
    }
    let search = |name: &str| dir.command(&format!("blastp -query q.fa -db {name} -outfmt 6"));
    for (name, same) in [("far", "own/p"), ("far.swdb", "p")] {
        assert_eq!(run_ok(search(name).env("SWOOP_SERVER", &server.url)), run_ok(&mut search(same)), "{name}");
    }

    let whole = std::fs::read(dir.path("own/p.swdb")).unwrap();
    for (file, name, length, cause) in [
        ("own/p.swdb", "own/p.swdb", 100, "cut short"),
        ("own/p.swdb", "own/p", whole.len() - 10, "cut short"),
        ("own/p.swdb", "own/p", 0, "not a swoop database"),
        ("own/far", "own/far", 100, "cut short"),
        ("alone.swdb", "alone", 100, "cut short"),
    ] {
        dir.write(file, &whole[..length]);
        assert_output_status(&search(name).output().unwrap(), 2, &[file, cause]);
        assert_output_status(&search(name).env("SWOOP_SERVER", &server.url).output().unwrap(), 2, &[file, cause]);
    }
}

#[test]
fn a_file_from_makedb_may_have_a_blast_extension() {
    let dir = TestDir::with_examples();
    dir.run("makedb q.fa -o own.pin");
    assert!(dir.run("info own.pin").contains("content hash"));
    assert_eq!(dir.run("search -q q.fa -d own.pin"), dir.run("search -q q.fa -d q.fa"));
}

#[test]
fn a_damaged_blast_database_fails_despite_a_server_and_info_recognises_a_sound_one() {
    let Some(dir) = with_ids() else { return };
    let server = dir.serve("-d plain=parsed");
    dir.write("plain.nal", "DBLIST other\n");
    for name in ["plain", "plain.pin", "parsed"] {
        dir.assert_status(&format!("info {name}"), 1, &["this is a BLAST database"]);
    }
    dir.write("plain.pin", "damaged");
    let output = dir.command("blastp -query q.fa -db ./plain").env("SWOOP_SERVER", &server.url).output().unwrap();
    assert_output_status(&output, 2, &["plain"]);
    assert_eq!(dir.run("blastp --help"), dir.run("blastp -help"));
}

#[test]
fn a_server_gives_the_same_bytes_and_other_databases_are_searched_locally() {
    let Some(dir) = with_ids() else { return };
    dir.write("token", "secret-secret-secret\n");
    let server = dir.serve("-d parsed -d far=plain -d old=plain --token-file token");
    let remote = |flags: &str| {
        let mut command = dir.command(&format!("psiblast -query q.fa -num_iterations 2 -evalue 1e-5 {flags}"));
        command.env("SWOOP_SERVER", &server.url).env("SWOOP_TOKEN_FILE", "token");
        command
    };
    let local = |flags: &str| quietly(&dir, &format!("psiblast -query q.fa -num_iterations 2 -evalue 1e-5 {flags}"));
    let flags = [
        "-db parsed",
        "-db ./parsed -taxids 9606 -outfmt 5",
        "-db ./old -outfmt 6",
        "-db plain -outfmt 6",
        "-db /data/far -outfmt 6",
    ];
    let mut wanted = flags.map(|flags| local(&flags.replace("/data/far", "plain"))).into_iter();
    // With the local copy of `parsed` damaged, only the server can search it.
    dir.write("parsed.psq", vec![99; std::fs::read(dir.path("parsed.psq")).unwrap().len()]);
    flags.iter().for_each(|flags| assert_eq!(Some(run_ok(&mut remote(flags))), wanted.next(), "{flags}"));
    assert_output_status(
        &remote("-db gone").output().unwrap(),
        2,
        &["there is no database gone; there are parsed, far"],
    );
    assert_output_status(&remote("-db far").env("SWOOP_TOKEN_FILE", "").output().unwrap(), 5, &["token"]);
}
