//! Decides what becomes of the notices of a write, once its outcome is known. Nothing here does any
//! I/O.

use super::envelope::Envelope;
use crate::store::StoredIntent;

/// What Fedora did with a write, a commit or a rollback.
#[derive(Clone)]
pub(crate) enum WriteOutcome {
    /// It succeeded. A write has its final notices here, in the order of its intents.
    Done(Vec<Envelope>),
    NotDone,
    /// The transaction had ended already.
    Closed,
    /// Fedora has finished, but may or may not have made the write.
    Unknown,
    /// Fedora may still be at work on it.
    Unsettled,
}

/// The request that was sent to Fedora.
#[derive(Clone)]
pub(super) enum IntentKind {
    /// `queues` names the queue of each notice. It is empty for a write in a transaction.
    Write {
        request: String,
        queues: Vec<String>,
    },
    Commit {
        transaction: String,
    },
    Rollback {
        transaction: String,
    },
}

/// The stored intents that an outcome concerns.
#[derive(Debug, PartialEq)]
pub(super) enum Selection<'a> {
    /// The intents of one write are taken out.
    Request(&'a str),
    /// All intents of a transaction are taken out.
    Transaction(&'a str),
    /// The intents of a transaction are taken out, except those that a commit is under way for.
    NotCommitting(&'a str),
    /// The intents of a transaction stay, with one commit fewer under way.
    UnmarkCommit(&'a str),
    Nothing,
}

/// What is stored in place of the intents that were taken out.
#[derive(Debug, PartialEq)]
pub(super) enum Step {
    /// The intent is stored again, to wait for a commit.
    Hold(StoredIntent),
    Enqueue {
        queue: String,
        head: String,
    },
    /// The notice is queued again later, when Fedora must have finished.
    Remind {
        queue: String,
        head: String,
    },
}

pub(super) fn select<'a>(kind: &'a IntentKind, outcome: &WriteOutcome) -> Selection<'a> {
    use WriteOutcome::{Closed, Done, NotDone, Unknown, Unsettled};
    match (kind, outcome) {
        (IntentKind::Write { request, .. }, _) => Selection::Request(request),
        (IntentKind::Commit { transaction }, Done(_) | Unknown | Unsettled) => {
            Selection::Transaction(transaction)
        }
        // Another commit, sent at the same time, may have closed it. If not, a sweep drops the
        // intents.
        (IntentKind::Commit { transaction }, NotDone | Closed) => {
            Selection::UnmarkCommit(transaction)
        }
        (IntentKind::Rollback { transaction }, Done(_) | Closed) => {
            Selection::NotCommitting(transaction)
        }
        (IntentKind::Rollback { .. }, NotDone | Unknown | Unsettled) => Selection::Nothing,
    }
}

/// Returns the steps for the intents that were taken out as [`select`] said.
pub(super) fn decide(
    kind: &IntentKind,
    outcome: &WriteOutcome,
    intents: Vec<StoredIntent>,
) -> Vec<Step> {
    use WriteOutcome::{Closed, Done, NotDone, Unknown, Unsettled};
    match (kind, outcome) {
        // It may have been committed round the gateway, and a needless look does no harm.
        (IntentKind::Rollback { .. }, Closed) => intents
            .into_iter()
            .filter(|intent| Envelope::change_in(&intent.head).is_some())
            .map(enqueue)
            .collect(),
        (IntentKind::Rollback { .. }, _) | (_, NotDone | Closed) => Vec::new(),
        (_, Unknown | Unsettled) => decide_unknown(outcome, intents),
        (IntentKind::Commit { .. }, Done(_)) => intents.into_iter().map(enqueue).collect(),
        // Another gateway took this one for dead, and may have sent the notices before the write
        // ended.
        (IntentKind::Write { queues, .. }, Done(notices)) if intents.is_empty() => {
            let pairs = queues.iter().zip(notices);
            pairs
                .map(|(queue, notice)| Step::Enqueue {
                    queue: queue.clone(),
                    head: notice.to_json(),
                })
                .collect()
        }
        (IntentKind::Write { .. }, Done(notices)) => {
            let finish = |(intent, notice): (StoredIntent, &Envelope)| {
                let intent = StoredIntent {
                    head: notice.to_json(),
                    ..intent
                };
                if intent.commits > 0 {
                    Step::Hold(intent)
                } else {
                    hold_or_enqueue(intent)
                }
            };
            intents.into_iter().zip(notices).map(finish).collect()
        }
    }
}

/// Returns the steps for the intents of a gateway that has died.
pub(super) fn decide_orphaned(intents: Vec<StoredIntent>) -> Vec<Step> {
    decide_unknown(&WriteOutcome::Unsettled, intents)
}

/// A transaction may still be open, and be committed later, so its intents are held even when a
/// notice is sent.
fn decide_unknown(outcome: &WriteOutcome, intents: Vec<StoredIntent>) -> Vec<Step> {
    let mut steps = Vec::new();
    for intent in intents {
        let Ok(envelope) = serde_json::from_str::<Envelope>(&intent.head) else {
            // A damaged notice becomes a dead letter when it is queued.
            steps.push(enqueue(intent));
            continue;
        };
        let head = envelope.with_unknown_status().to_json();
        let is_committing = intent.commits > 0;
        if is_committing {
            steps.push(Step::Enqueue {
                queue: intent.queue.clone(),
                head: head.clone(),
            });
        }
        if matches!(outcome, WriteOutcome::Unsettled)
            && (is_committing || intent.transaction.is_none())
        {
            steps.push(Step::Remind {
                queue: intent.queue.clone(),
                head,
            });
        }
        steps.push(hold_or_enqueue(intent));
    }
    steps
}

/// Returns the step for a write that has been answered, or never will be.
fn hold_or_enqueue(intent: StoredIntent) -> Step {
    match intent.transaction {
        Some(_) => Step::Hold(StoredIntent {
            node: None,
            commits: 0,
            ..intent
        }),
        None => enqueue(intent),
    }
}

fn enqueue(intent: StoredIntent) -> Step {
    Step::Enqueue {
        queue: intent.queue,
        head: intent.head,
    }
}

#[cfg(test)]
mod tests {
    use http::{HeaderMap, HeaderValue, Method};

    use super::WriteOutcome::{Closed, Done, NotDone, Unknown, Unsettled};
    use super::*;
    use crate::http::headers::APIX_STATUS;

    fn notice(status: &'static str) -> Envelope {
        Envelope::new(
            &Method::POST,
            HeaderMap::from_iter([(APIX_STATUS, HeaderValue::from_static(status))]),
        )
    }

    fn intent(transaction: Option<&str>, commits: i64, status: &'static str) -> StoredIntent {
        StoredIntent {
            id: 1,
            request: "r".into(),
            node: Some("n".into()),
            transaction: transaction.map(str::to_owned),
            commits,
            queue: "q".into(),
            created: 0,
            head: notice(status).to_json(),
        }
    }

    fn write(queues: &[&str]) -> IntentKind {
        IntentKind::Write {
            request: "r".into(),
            queues: queues.iter().map(|&queue| queue.to_owned()).collect(),
        }
    }

    fn commit() -> IntentKind {
        IntentKind::Commit {
            transaction: "t".into(),
        }
    }

    fn queued(status: &'static str) -> Step {
        Step::Enqueue {
            queue: "q".into(),
            head: notice(status).to_json(),
        }
    }

    fn reminded() -> Step {
        Step::Remind {
            queue: "q".into(),
            head: notice("unknown").to_json(),
        }
    }

    fn held(status: &'static str) -> Step {
        Step::Hold(StoredIntent {
            node: None,
            ..intent(Some("t"), 0, status)
        })
    }

    #[test]
    fn each_outcome_selects_its_intents() {
        use Selection::{NotCommitting, Nothing, Request, Transaction, UnmarkCommit};
        let rollback = IntentKind::Rollback {
            transaction: "t".into(),
        };
        for (outcome, of_commit, of_rollback) in [
            (Done(Vec::new()), Transaction("t"), NotCommitting("t")),
            (NotDone, UnmarkCommit("t"), Nothing),
            (Closed, UnmarkCommit("t"), NotCommitting("t")),
            (Unknown, Transaction("t"), Nothing),
            (Unsettled, Transaction("t"), Nothing),
        ] {
            assert_eq!(select(&write(&[]), &outcome), Request("r"));
            assert_eq!(select(&commit(), &outcome), of_commit);
            assert_eq!(select(&rollback, &outcome), of_rollback);
            assert_eq!(
                decide(&rollback, &outcome, vec![intent(Some("t"), 0, "201")]),
                []
            );
        }
    }

    #[test]
    fn a_write_outside_a_transaction_is_announced_unless_it_failed() {
        let steps = |outcome| decide(&write(&["q"]), &outcome, vec![intent(None, 0, "unknown")]);
        assert_eq!(steps(Done(vec![notice("201")])), [queued("201")]);
        assert_eq!(steps(NotDone), []);
        assert_eq!(steps(Closed), []);
        assert_eq!(steps(Unknown), [queued("unknown")]);
        assert_eq!(steps(Unsettled), [reminded(), queued("unknown")]);
    }

    #[test]
    fn a_write_in_a_transaction_is_held_unless_it_failed() {
        let steps = |outcome| decide(&write(&[]), &outcome, vec![intent(Some("t"), 0, "unknown")]);
        assert_eq!(steps(Done(vec![notice("201")])), [held("201")]);
        assert_eq!(steps(NotDone), []);
        assert_eq!(steps(Unknown), [held("unknown")]);
        assert_eq!(steps(Unsettled), [held("unknown")]);
    }

    #[test]
    fn a_write_that_ends_during_a_commit_stays_marked_for_it() {
        let steps = decide(
            &write(&[]),
            &Done(vec![notice("201")]),
            vec![intent(Some("t"), 1, "unknown")],
        );
        assert_eq!(steps, [Step::Hold(intent(Some("t"), 1, "201"))]);
    }

    #[test]
    fn a_commit_of_unknown_outcome_is_announced_and_its_intents_stay() {
        let steps = |outcome| decide(&commit(), &outcome, vec![intent(Some("t"), 1, "201")]);
        assert_eq!(steps(Done(Vec::new())), [queued("201")]);
        assert_eq!(steps(Unknown), [queued("unknown"), held("201")]);
        assert_eq!(
            steps(Unsettled),
            [queued("unknown"), reminded(), held("201")]
        );
    }

    #[test]
    fn a_write_whose_intents_another_gateway_took_is_announced_again() {
        let done = Done(vec![notice("201")]);
        assert_eq!(decide(&write(&["q"]), &done, Vec::new()), [queued("201")]);
        assert_eq!(decide(&write(&[]), &done, Vec::new()), []);
    }

    #[test]
    fn a_damaged_orphan_is_queued_once_and_the_others_go_on() {
        let damaged = StoredIntent {
            head: "{".into(),
            ..intent(Some("t"), 1, "201")
        };
        assert_eq!(
            decide_orphaned(vec![damaged, intent(None, 0, "unknown")]),
            [
                Step::Enqueue {
                    queue: "q".into(),
                    head: "{".into()
                },
                reminded(),
                queued("unknown")
            ]
        );
    }
}
