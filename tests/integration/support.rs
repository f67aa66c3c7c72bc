//! Helpers for all integration tests: a scratch folder to run swoop in, random sequences, and child processes.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const TIMEOUT: Duration = Duration::from_secs(120);

/// The program under test. `SWOOP_TEST_BINARY` names another, such as a script that starts an emulator.
pub fn swoop() -> String {
    std::env::var("SWOOP_TEST_BINARY").unwrap_or(env!("CARGO_BIN_EXE_swoop").to_owned())
}

/// Reports that a test is skipped. It fails in CI, where every tool must be present.
pub fn skip(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "{reason}");
    // Written past the harness, which hides the output of tests that pass.
    writeln!(std::io::stderr(), "SKIPPED {}: {reason}", std::thread::current().name().unwrap_or_default()).ok();
}

/// A temporary folder in which a test writes files and runs commands, with a generator seeded by `SWOOP_TEST_SEED`.
pub struct TestDir {
    folder: tempfile::TempDir,
    pub rng: fastrand::Rng,
}

impl TestDir {
    pub fn new() -> Self {
        let seed = std::env::var("SWOOP_TEST_SEED").map_or(0, |text| text.parse().unwrap());
        Self { folder: tempfile::tempdir().unwrap(), rng: fastrand::Rng::with_seed(seed) }
    }

    /// A folder with the examples of `examples/data` as `q.fa` and `db.fa`.
    pub fn with_examples() -> Self {
        let dir = Self::new();
        for (from, to) in [("queries.fa", "q.fa"), ("proteins.fa", "db.fa")] {
            std::fs::copy(Path::new(ROOT).join("examples/data").join(from), dir.path(to)).unwrap();
        }
        dir
    }

    /// A folder with two proteins and their relatives in `proteins.fa`, the two genes in `genes.fa`, and the genes of
    /// relatives in `dna.fa`. Most of those lie in one record of about `length` bases.
    pub fn with_genes(length: usize) -> Self {
        let mut dir = Self::new();
        let mut proteins = vec![dir.random_protein(30), dir.random_protein(41)];
        dir.write_fasta(
            "genes.fa",
            &[back_translate(&proteins[0]) + "A", reverse_complement(&back_translate(&proteins[1]))],
        );
        let (mut dna, mut long) = (vec!["AC".to_owned(), "ACGT".to_owned()], String::new());
        for index in 0..8 {
            let relative = dir.mutate(&proteins[index % 2].clone(), 12);
            let gene =
                if index % 3 == 0 { reverse_complement(&back_translate(&relative)) } else { back_translate(&relative) };
            long += &(dir.random_letters("ACGT", length / 8 + index) + &gene);
            dna.extend((index < 3).then_some(gene));
            proteins.extend((index < 4).then_some(relative));
        }
        dna.push(long);
        dir.write_fasta("proteins.fa", &proteins);
        dir.write_fasta("dna.fa", &dna);
        dir
    }

    /// A folder with two queries in `q.fa`. `family.fa` has a chain of ten relatives of the first query, each mutated
    /// from the one before. The second query ends in poly-Q in lower case, and some unrelated records end in poly-Q
    /// too. `genes.fa` holds the same records as DNA.
    pub fn with_family(unrelated: usize) -> Self {
        let mut dir = Self::new();
        let (mut records, other) = (vec![dir.random_protein(90)], dir.random_protein(50));
        for _ in 0..10 {
            let step = |(at, letter): (usize, char)| {
                if dir.rng.usize(..4) == 0 && at % 6 > 0 { dir.random_protein(1) } else { letter.into() }
            };
            records.push(records[records.len() - 1].char_indices().map(step).collect());
        }
        dir.write_fasta("q.fa", &[records.remove(0), format!("{other}{}", "qqqqpqqqh".repeat(3))]);
        dir.write("q.msa", format!(">m\n{}\n>a\n{}\n>b\n-{}\n", records[0], records[2], &records[4][1..]));
        records.extend((0..4).map(|index| dir.mutate(&other, 3 + index) + &"Q".repeat(24 - 7 * index)));
        records.extend(
            (0..unrelated)
                .map(|index| dir.random_protein(20 + index % 90) + &"QQQQP".repeat(6 * usize::from(index % 9 == 0))),
        );
        dir.write_fasta("family.fa", &records);
        dir.write_fasta(
            "genes.fa",
            &Vec::from_iter(records.iter().map(|record| reverse_complement(&back_translate(record)))),
        );
        dir.write_fasta("gene.fa", &[back_translate(&records[10]).replace("CAG", "cag")]);
        dir
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn files(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.folder.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Writes a FASTA file. A record's id is the first letter of the file's name, followed by the record's number.
    pub fn write_fasta(&self, name: &str, sequences: &[impl AsRef<str>]) {
        let record =
            |(index, sequence): (usize, &dyn AsRef<str>)| format!(">{}{index}\n{}\n", &name[..1], sequence.as_ref());
        self.write(name, sequences.iter().map(|sequence| sequence as _).enumerate().map(record).collect::<String>());
    }

    pub fn random_letters(&mut self, letters: &str, length: usize) -> String {
        (0..length).map(|_| char::from(letters.as_bytes()[self.rng.usize(..letters.len())])).collect()
    }

    pub fn random_protein(&mut self, length: usize) -> String {
        self.random_letters("AAACDDEEEFFGGGHIIKKLLLLMNNPPQQRRSSSTTVVVWY", length)
    }

    /// Changes about one letter in `every`, with insertions and deletions.
    pub fn mutate(&mut self, source: &str, every: usize) -> String {
        let (mut copy, mut at) = (String::new(), 0);
        while at < source.len() {
            let (gap, roll) = (self.rng.usize(1..9), self.rng.usize(..8 * every));
            match roll {
                0 if at > 0 => at += gap,
                1 => copy += &self.random_letters(source, gap),
                _ => {
                    copy += &if roll < 8 { self.random_letters(source, 1) } else { source[at..=at].to_owned() };
                    at += 1;
                }
            }
        }
        copy
    }

    /// A command that runs swoop in this folder, on the CPU, with the arguments in `line`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(swoop());
        command.args(words(line));
        command
            .current_dir(self.folder.path())
            .env("SWOOP_DEVICE", "cpu")
            .env("SWOOP_CACHE", self.path("cache"))
            .stdin(Stdio::null());
        command
    }

    /// An outside program that `scripts/test` installs, or `None` after saying that the test is skipped.
    pub fn external_command(&self, name: &str) -> Option<Command> {
        let system = std::env::var_os("PATH").filter(|_| name != "python").unwrap_or_default();
        let mut folders =
            std::iter::once(Path::new(ROOT).join(".tools/venv/bin")).chain(std::env::split_paths(&system));
        let Some(path) =
            folders.find_map(|folder| Some(folder.join(name)).filter(|path| path.is_file() && folder.is_absolute()))
        else {
            skip(&format!("{name} is not installed"));
            return None;
        };
        let mut command = Command::new(path);
        command.current_dir(self.folder.path()).env("BLAST_USAGE_REPORT", "false");
        Some(command)
    }

    /// Runs an outside program, and returns its output; `None` if it is not installed.
    pub fn run_external(&self, line: &str) -> Option<String> {
        let words = words(line);
        Some(run_ok(self.external_command(words[0])?.args(&words[1..])))
    }

    /// Runs swoop, which must succeed, and returns its output.
    pub fn run(&self, line: &str) -> String {
        run_ok(&mut self.command(line))
    }

    /// Runs a search, and returns its output followed by the PSSMs that it wrote to `out.pssm`, if any.
    pub fn run_with_pssm(&self, mut command: Command) -> String {
        self.write("out.pssm", "");
        run_ok(&mut command) + &self.read("out.pssm")
    }

    pub fn assert_status(&self, line: &str, status: i32, expected_words: &[&str]) {
        assert_output_status(&self.command(line).output().unwrap(), status, expected_words);
    }

    /// Starts a server on a free port.
    pub fn serve(&self, flags: &str) -> TestServer {
        TestServer::start(&mut self.command(&format!("serve --listen 127.0.0.1:0 {flags}")))
    }
}

/// Splits a command line at blanks, except between single quotes.
pub fn words(line: &str) -> Vec<&str> {
    let split = |(index, part)| if index % 2 == 1 { vec![part] } else { str::split_whitespace(part).collect() };
    line.split('\'').enumerate().flat_map(split).collect()
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

pub fn reverse_complement(dna: &str) -> String {
    text(&bio::alphabets::dna::revcomp(dna.as_bytes()))
}

/// One of the genes for a protein, in the standard code.
pub fn back_translate(protein: &str) -> String {
    let codons = "AGCT CTGC DGAT EGAA FTTC GGGA HCAC IATC KAAG LCTG MATG NAAC PCCA QCAG RCGT STCA TACC VGTG WTGG YTAC";
    protein.chars().filter_map(|letter| codons.split(' ').find_map(|codon| codon.strip_prefix(letter))).collect()
}

/// The flags and database of searches in [`TestDir::with_genes`], with secondary HSPs and every kind of translation.
pub const GENE_SEARCHES: [(&str, &str); 7] = [
    ("-q genes.fa --require-word 9 --max-hsps all --evalue 1e-3 --top 3 --outfmt 5", "dna"),
    ("-q genes.fa --max-hsps all --evalue 1e-3 --outfmt '7 std qcovs frames rowscores'", "dna"),
    ("-q genes.fa --max-hsps 3 --split-drop 12 --top 2 --outfmt sam", "dna"),
    ("-q proteins.fa --split-drop 8 --top 4 --outfmt json", "proteins"),
    (
        "-q genes.fa --translate query --query-gencode 4 --max-hsps 2 --top 3 --outfmt '6 std qframe rowscores'",
        "proteins",
    ),
    ("-q proteins.fa --translate database --db-gencode 11 --max-hsps all --evalue 1e-4 --outfmt 0", "dna"),
    ("-q genes.fa --translate both --strand minus --top 2 --outfmt '6 score qstart send frames'", "dna"),
];

/// The flags and database of searches in [`TestDir::with_family`], with PSSMs, masks and composition corrections.
pub const PSSM_SEARCHES: [(&str, &str); 7] = [
    ("-q q.fa --iterations 4 --top 12 --write-pssm out.pssm --outfmt '6 std score rowscores'", "family"),
    ("--msa q.msa --composition --write-pssm out.pssm --top 6 --outfmt 0", "family"),
    ("-q q.fa --mask lowercase --soft-mask --top 3 --iterations 2 --outfmt json", "family"),
    ("-q q.fa --mask low-complexity --soft-mask --composition --top 5 --max-hsps 2 --split-drop 9", "family"),
    ("--msa q.msa --translate database --iterations 2 --top 9 --write-pssm out.pssm", "genes"),
    ("-q gene.fa --mask low-complexity --soft-mask --top 4 --outfmt '6 std rowscores'", "genes"),
    ("-q gene.fa --translate query --mask lowercase --composition --top 4", "family"),
];

/// Runs a command, which must succeed with no report from the GPU simulator, and returns its output.
pub fn run_ok(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(
        output.status.success() && !text(&output.stderr).contains("gpusim:"),
        "{command:?}: {}",
        text(&output.stderr)
    );
    text(&output.stdout)
}

/// Checks a command's exit status, which is 0 for a warning, and that standard error has each of the expected words.
pub fn assert_output_status(output: &Output, status: i32, expected_words: &[&str]) {
    let message = text(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{message}");
    assert!(expected_words.iter().all(|word| message.contains(word)), "{expected_words:?} is not in {message:?}");
}

/// A child process whose log can be waited on. Dropping it kills it.
pub struct LoggedProcess {
    pub child: Child,
    log: Receiver<String>,
}

impl LoggedProcess {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let (sender, log) = channel();
        std::thread::spawn(move || lines.map_while(Result::ok).for_each(|line| drop(sender.send(line))));
        Self { child, log }
    }

    /// Waits for the next log line that holds `words`, and returns all lines since the last wait.
    pub fn wait_for(&self, words: &str) -> String {
        let mut seen = String::new();
        while let Ok(line) = self.log.recv_timeout(TIMEOUT) {
            seen = seen + "\n" + &line;
            if line.contains(words) {
                return seen;
            }
        }
        panic!("the log has no {words:?}: {seen}");
    }

    pub fn signal(&self, name: &str) {
        run_ok(Command::new("sh").args(["-c", &format!("kill -s {name} {}", self.child.id())]));
    }
}

impl Drop for LoggedProcess {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// A running `swoop serve`, which is killed when this is dropped.
pub struct TestServer {
    pub daemon: LoggedProcess,
    pub url: String,
}

impl TestServer {
    pub fn address(&self) -> &str {
        &self.url["http://".len()..]
    }

    pub fn start(command: &mut Command) -> Self {
        let daemon = LoggedProcess::start(command);
        let log = daemon.wait_for("listening on ");
        let address = log.rsplit("listening on ").next().unwrap().split(['"', ' ']).next().unwrap();
        Self { url: format!("http://{address}"), daemon }
    }
}
