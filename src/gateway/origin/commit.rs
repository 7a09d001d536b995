//! Before a client commits, the resources of its writes that were not plain are read inside its
//! transaction and checked.

use std::collections::HashSet;

use http::{HeaderValue, StatusCode, header};
use serde_json::{Value, json};

use crate::engine::Sent;
use crate::fedora::ExpectedKind;
use crate::fedora::transactions::{ClientCommit, Unchecked};
use crate::gateway::chain::Chain;
use crate::gateway::context::RequestContext;
use crate::gateway::policy::{Refusal, ResultChecks, WriteFacts};
use crate::gateway::request::CurrentRequest;
use crate::gateway::response::{Author, CurrentResponse, Halt};
use crate::http::{Caller, Problem, ProblemKind, Request, headers};

const MAX_REFUSALS: usize = 100;
const MAX_NAMED_IN_DETAIL: usize = 10;
const MAX_VIOLATIONS: usize = 10;

pub(super) async fn check(
    cx: &RequestContext<'_>,
    request: &CurrentRequest<'_>,
    commit: &ClientCommit<'_>,
    id: &str,
) -> Result<(), Halt> {
    let repository = &cx.components.repository;
    let unchecked = commit.unchecked(repository.fedora.timeout).await?;
    if unchecked.is_empty() {
        return Ok(());
    }
    // A refusal tells what the transaction holds, so the client must have access to it. One that
    // has ended holds nothing.
    let state = repository.transaction_status(&request.caller(), id).await?;
    if matches!(state.status().as_u16(), 300..=399 | 401 | 404 | 410) {
        return Err(CurrentResponse::new(Author::Repository, state).into());
    }
    let mut refusals = Vec::new();
    let mut links: Vec<HeaderValue> = Vec::new();
    for resource in &unchecked {
        match check_resource(cx, request, resource, id).await {
            Ok(()) => {}
            Err(Halt::Response(refusal)) if !refusal.status().is_server_error() => {
                for link in refusal.headers().get_all(header::LINK) {
                    if link.as_bytes().ends_with(b"#constrainedBy\"") && !links.contains(link) {
                        links.push(link.clone());
                    }
                }
                refusals.push(describe(cx, resource, *refusal).await);
            }
            Err(failure) => return Err(failure),
        }
        if refusals.len() == MAX_REFUSALS {
            break;
        }
    }
    if refusals.is_empty() {
        Ok(())
    } else {
        let with_link = |problem: Problem, link| problem.with_header(header::LINK, link);
        Err(links
            .into_iter()
            .fold(refuse_commit(refusals), with_link)
            .into())
    }
}

/// The checks are called as they would have been for the write, but with the headers of the commit.
async fn check_resource(
    cx: &RequestContext<'_>,
    commit_request: &CurrentRequest<'_>,
    resource: &Unchecked,
    id: &str,
) -> Result<(), Halt> {
    let reader = cx
        .components
        .uris
        .as_reader(&commit_request.caller(), &resource.target);
    let mut writer = reader.in_transaction(headers::value(id.to_owned()));
    writer.method = resource.method.clone();
    let cx = cx.for_other(&writer, &resource.target);
    let mut request = CurrentRequest::new(&cx, Request::default());
    request.headers_mut().clone_from(commit_request.headers());
    // The refusals become parts of one answer in JSON.
    request.headers_mut().remove(header::ACCEPT);

    let names: HashSet<&String> = resource.checks.iter().collect();
    let due = (cx.snapshot.subsets.result_checks.iter())
        .filter(|&id| names.contains(&cx.snapshot[id].name));
    let Some(checks) = ResultChecks::new(&cx, due.collect()) else {
        return Ok(());
    };
    let checks = checks.of_write(WriteFacts {
        sent: Sent::Unknown,
        earlier_reader: Some(Caller {
            transaction: None,
            ..reader
        }),
        is_authorised: true,
        is_asked_later: false,
        expected_kind: ExpectedKind::Unknown,
    });
    // A resource that the transaction has deleted again needs no check.
    let results = checks
        .read_back(&writer, &resource.path, None)
        .await?
        .unwrap_or_default();
    checks
        .run(&results, &mut Chain::new(&cx), &mut request)
        .await
}

async fn describe(
    cx: &RequestContext<'_>,
    resource: &Unchecked,
    refusal: CurrentResponse,
) -> Value {
    let mut refusal = Refusal::read(refusal).await;
    let mut entry = json!({
        "resource": cx.components.uris.target(cx.caller, &resource.path).public_uri,
        "extension": refusal.extension,
        "status": refusal.status,
        "message": refusal.message,
    });
    if !refusal.violations.is_empty() {
        refusal.violations.truncate(MAX_VIOLATIONS);
        entry["violations"] = refusal.violations.into();
    }
    entry
}

fn refuse_commit(refusals: Vec<Value>) -> Problem {
    let names: Vec<&str> = refusals
        .iter()
        .take(MAX_NAMED_IN_DETAIL)
        .filter_map(|refusal| refusal["resource"].as_str())
        .collect();
    let more = if refusals.len() > names.len() {
        " and more"
    } else {
        ""
    };
    let detail = format!(
        "nothing was committed, because a check refuses {}{more}; the transaction is still open, so mend that or roll it back",
        names.join(", ")
    );
    Problem::new(
        ProblemKind::Refused(StatusCode::UNPROCESSABLE_ENTITY),
        detail,
    )
    .with_member("resources", refusals.into())
}
