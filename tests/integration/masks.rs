//! Tests of query masks, and of the correction for composition.

use crate::support::{TestDir, assert_output_status, back_translate, reverse_complement, run_ok, text};

/// Each record's letters, from FASTA.
fn records(fasta: &str) -> Vec<String> {
    fasta.split("\n>").map(|record| record.lines().skip(1).collect()).collect()
}

fn column(table: &str, index: usize) -> Vec<&str> {
    table.lines().map(|line| line.split('\t').nth(index).unwrap()).collect()
}

/// Which positions of each query are masked. Only matches score in this search, so a masked position's row score equals
/// that of the position before it.
fn masked(dir: &TestDir, file: &str, letters: &str, flags: &str) -> Vec<Vec<bool>> {
    let longest = records(&dir.read(file)).iter().map(String::len).max().unwrap();
    dir.write_fasta("all.fa", &[letters.repeat(longest)]);
    let scoring =
        "--match 1 --mismatch -100 --gap-open 0 --gap-extend 0 --strand plus --min-score 0 --outfmt '6 rowscores'";
    let rows = |line: &str| {
        Vec::from_iter(
            ["0"].into_iter().chain(line.split(',')).collect::<Vec<_>>().windows(2).map(|pair| pair[0] == pair[1]),
        )
    };
    dir.run(&format!("search -q {file} -d all.fa {scoring} {flags}")).lines().map(rows).collect()
}

/// Random letters with low-complexity stretches: mutated repeats, and runs drawn from a few letters.
fn patchy(dir: &mut TestDir, letters: &str) -> String {
    let mut patch = |_| {
        let (kinds, length) = (dir.rng.usize(1..6), dir.rng.usize(1..70));
        let few = dir.random_letters(letters, kinds);
        match dir.rng.u8(..4) {
            0 => dir.random_letters(&few, length),
            1 => dir.mutate(&few.repeat(length / kinds + 1), 9),
            _ => dir.random_letters(letters, length),
        }
    };
    (0..8).map(&mut patch).collect()
}

#[test]
fn low_complexity_is_what_segmasker_and_dustmasker_find() {
    let mut dir = TestDir::with_examples();
    for (program, letters) in [("segmasker", "ARNDCQEGHILKMFPSTWYV"), ("dustmasker", "ACGT")] {
        let mut sequences = Vec::from_iter((0..150).map(|_| patchy(&mut dir, letters)));
        let real = records(&dir.read("db.fa"))
            .into_iter()
            .filter(|record| record.len() < 500 && record.chars().all(|letter| letters.contains(letter)));
        sequences.extend(real.take(150));
        dir.write_fasta("in.fa", &sequences);
        let Some(mut masker) = dir.external_command(program) else { return };
        let theirs = run_ok(masker.args(["-in", "in.fa", "-outfmt", "fasta"]).env("BLAST_USAGE_REPORT", "false"));
        let want = Vec::from_iter(
            records(&theirs).iter().map(|record| Vec::from_iter(record.chars().map(char::is_lowercase))),
        );
        assert!(want.iter().filter(|mask| mask.contains(&true)).count() > 100);
        dir.write("theirs.fa", &theirs);
        assert!(masked(&dir, "theirs.fa", letters, "--mask lowercase") == want, "{program}");
        for ((ours, want), sequence) in
            masked(&dir, "in.fa", letters, "--mask low-complexity").iter().zip(&want).zip(records(&theirs))
        {
            assert!(ours == want, "{program} gives {sequence}");
        }
    }
}

#[test]
fn a_masked_letter_scores_as_x_or_n_on_every_strand_and_frame_but_is_shown() {
    let dir = TestDir::new();
    let gene = back_translate("MKWCHYFWMKW");
    dir.write_fasta("p.fa", &["MKWCHYFWMKW"]);
    dir.write_fasta("n.fa", &[&gene, &reverse_complement(&gene)]);
    let (before, after) = (&gene[..14], &gene[16..]);
    let codons =
        [format!("{before}{}{after}", gene[14..16].to_lowercase()), format!("{}NNNNNN{}", &gene[..12], &gene[18..])];
    for (flags, [query, hidden]) in [
        ("-d p.fa", ["MKWChyFWMKW".to_owned(), "MKWCXXFWMKW".to_owned()]),
        ("-d n.fa", [codons[0].clone(), format!("{before}NN{after}")]),
        (
            "-d p.fa --translate query",
            codons.each_ref().map(|gene| text(&bio::alphabets::dna::revcomp(format!("{gene}A").as_bytes()))),
        ),
        ("-d p.fa --translate query", codons),
    ] {
        dir.write_fasta("q.fa", &[query]);
        dir.write_fasta("hidden.fa", &[hidden]);
        let search = |more: &str| dir.run(&format!("search {flags} {more}"));
        let (scores, letters) =
            ("--outfmt '6 score evalue sstart rowscores'", "--outfmt '6 pident positive qseq midline'");
        assert_eq!(
            search(&format!("-q q.fa --mask lowercase {scores}")),
            search(&format!("-q hidden.fa {scores}")),
            "{flags}"
        );
        assert_eq!(
            search(&format!("-q q.fa --mask lowercase {letters}")),
            search(&format!("-q q.fa {letters}")),
            "{flags}"
        );
    }
}

#[test]
fn a_soft_mask_chooses_as_the_mask_does_and_aligns_as_without() {
    let dir = TestDir::with_family(60);
    dir.write("q.fa", format!(">{}", dir.read("q.fa").split('>').nth(2).unwrap()));
    for files in ["-q q.fa -d family.fa", "-q gene.fa -d genes.fa", "-q q.fa -d genes.fa --translate database"] {
        let search = |flags: &str| {
            dir.run(&format!("search {files} {flags} --outfmt '6 sseqid score evalue qstart cigar rowscores'"))
        };
        let (hard, plain) = (search("--mask lowercase --top 6"), search("--top all"));
        let want = plain.lines().filter(|line| column(&hard, 0).contains(&column(line, 0)[0]));
        let soft = search("--mask lowercase --soft-mask --top 6");
        assert!(soft.lines().eq(want) && !plain.starts_with(&soft), "{files}");
    }
}

#[test]
fn a_biased_query_is_warned_of_once_and_either_remedy_drops_its_false_hits() {
    let dir = TestDir::with_family(90);
    dir.write("twice.fa", dir.read("q.fa") + &dir.read("q.fa").replace(">q", ">r"));
    for (flags, warnings, is_misled) in [
        ("", 1, true),
        ("--mask lowercase", 0, false),
        ("--composition", 0, false),
        ("--mask low-complexity", 0, false),
        ("--iterations 3", 0, false),
    ] {
        let output = dir.command(&format!("search -q twice.fa -d family.fa --evalue 1e-4 {flags}")).output().unwrap();
        let (hits, log) = (text(&output.stdout), text(&output.stderr));
        assert_eq!(log.matches("query q1 has a biased composition").count(), warnings, "{flags}: {log}");
        assert_eq!(log.lines().count(), warnings, "{flags}: {log}");
        let records = Vec::from_iter(column(&hits, 1).iter().map(|id| id[1..].parse::<usize>().unwrap()));
        assert!(
            records.contains(&0) && records.contains(&13) && records.iter().any(|&record| record > 13) == is_misled,
            "{flags}"
        );
    }
    dir.write("capitals.fa", dir.read("q.fa").to_uppercase());
    dir.assert_status("search -q capitals.fa -d family.fa --mask lowercase", 0, &["query Q1 has a biased composition"]);
    assert_output_status(
        &dir.command("search -q gene.fa -d genes.fa").output().unwrap(),
        0,
        &["biased", "--mask low-complexity"],
    );
}
