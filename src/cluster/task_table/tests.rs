//! Tests of retries, repeated messages and the order of tasks, with no broker.

use super::*;

type OutcomeReceiver = mpsc::Receiver<(u64, Result<Outcome>)>;

/// A table with these workers, and tasks numbered from 1. Each task carries its number in `max_hits`.
fn new_table(workers: &[&str], tasks: u64) -> (TaskTable, OutcomeReceiver) {
    let mut task_table = TaskTable::new(tokio::sync::mpsc::unbounded_channel().0);
    let (outcome_sender, outcomes) = mpsc::channel();
    task_table.workers.extend(
        workers.iter().map(|&name| (name.to_owned(), WorkerStatus { last_seen: Instant::now(), takes_quick: true })),
    );
    for max_hits in 1..=tasks {
        task_table.submit(&Task { max_hits, ..Task::default() }, false, outcome_sender.clone());
    }
    (task_table, outcomes)
}

/// Claims a ticket's task, and returns the claim and the task's number.
fn fetch(task_table: &mut TaskTable, ticket: u64) -> Option<(u32, u64)> {
    let chunk = task_table.handle_call(Call { task: ticket, transfer: Some(Transfer::Fetch(0)) }, 99).chunk?;
    Some((chunk.claim, Task::decode(&chunk.data[..]).unwrap().max_hits))
}

/// Uploads these halves (0 or 1) of an outcome, in the order given.
fn put(task_table: &mut TaskTable, ticket: u64, claim: u32, outcome: &Outcome, halves: &[usize]) {
    let encoded = outcome.encode_to_vec();
    for &half in halves {
        let data = encoded.chunks(encoded.len().div_ceil(2)).nth(half).unwrap().to_vec();
        let chunk =
            Chunk { claim, offset: (half * encoded.len().div_ceil(2)) as u64, total: encoded.len() as u64, data };
        task_table.handle_call(Call { task: ticket, transfer: Some(Transfer::Put(chunk)) }, 99);
    }
}

fn fail(task_table: &mut TaskTable, ticket: u64, worker: &str) {
    let outcome = Outcome { failure: "the GPU melted".into(), worker: worker.into(), ..Outcome::default() };
    let (claim, _) = fetch(task_table, ticket).unwrap();
    put(task_table, ticket, claim, &outcome, &[0, 1]);
}

fn good_outcome() -> Outcome {
    Outcome { rankings: vec![Default::default(); 9], ..Outcome::default() }
}

#[test]
fn repeated_chunks_and_repeated_outcomes_change_nothing() {
    let (mut task_table, outcomes) = new_table(&["a"], 1);
    let [first, second] = [(); 2].map(|()| fetch(&mut task_table, 1).unwrap().0);
    for (claim, halves) in [(first, &[0, 0][..]), (second, &[0]), (first, &[1, 1]), (second, &[1])] {
        put(&mut task_table, 1, claim, &good_outcome(), halves);
    }
    assert_eq!(Vec::from_iter(outcomes.iter().map(|(_, result)| result.unwrap())), [good_outcome()]);
}

#[test]
fn a_task_that_keeps_failing_or_losing_workers_fails_with_the_reason() {
    let (mut task_table, outcomes) = new_table(&["a"], 1);
    for _ in 0..MAX_FAILURES {
        assert!(outcomes.try_recv().is_err());
        fail(&mut task_table, 1, "a");
    }
    assert_eq!(outcomes.try_recv().unwrap().1.unwrap_err().to_string(), "a task failed 3 times: the GPU melted");

    let (mut task_table, outcomes) = new_table(&["a"], 1);
    assert_eq!(std::iter::from_fn(|| fetch(&mut task_table, 1)).count(), MAX_CLAIMS);
    assert!(outcomes.try_recv().unwrap().1.unwrap_err().to_string().contains("each worker was lost"));
}

#[test]
fn one_broken_worker_cannot_fail_a_task_that_another_has_yet_to_try() {
    let (mut task_table, outcomes) = new_table(&["broken", "sound"], 1);
    (0..50).for_each(|_| fail(&mut task_table, 1, "broken"));
    let (claim, _) = fetch(&mut task_table, 1).unwrap();
    put(&mut task_table, 1, claim, &good_outcome(), &[0, 1]);
    assert_eq!(outcomes.try_recv().unwrap().1.unwrap(), good_outcome());
}

#[test]
fn a_task_keeps_its_place_when_its_ticket_is_issued_again() {
    let (mut task_table, outcomes) = new_table(&["a", "b"], 3);
    let (stale, _) = fetch(&mut task_table, 1).unwrap();
    task_table.entries.get_mut(&1).unwrap().last_heard -= 2 * REISSUE_AFTER;
    assert!(matches!(task_table.sweep()[..], [BrokerTicketCommand::Publish(TicketQueue::Bulk, 1)]));
    let fetched = [2, 3, 1].map(|ticket| fetch(&mut task_table, ticket).unwrap());
    assert_eq!(fetched.map(|(_, task)| task), [1, 2, 3]);

    // The worker that was thought lost has done task 1, and its ticket is now that of task 3.
    put(&mut task_table, 1, stale, &good_outcome(), &[0, 1]);
    assert!(outcomes.try_recv().is_err());
    task_table.withdraw(2);
    for (ticket, (claim, _)) in [2, 3, 1].into_iter().zip(fetched) {
        put(&mut task_table, ticket, claim, &good_outcome(), &[0, 1]);
    }
    assert_eq!(Vec::from_iter(outcomes.iter().map(|(task, _)| task)), [1, 3]);
}
