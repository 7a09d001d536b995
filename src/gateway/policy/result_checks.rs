//! Shows what a write would leave to the checks that bind to it.

use http::{HeaderMap, HeaderValue, StatusCode, header};

use super::unenforced;
use crate::binding::{CheckSelection, PredictedState};
use crate::engine::{Before, CheckedResult, Message, Sent, WriteOfResult};
use crate::fedora::ExpectedKind;
use crate::gateway::chain::Chain;
use crate::gateway::context::RequestContext;
use crate::gateway::request::CurrentRequest;
use crate::gateway::response::Halt;
use crate::http::{Body, Caller, Problem, headers};
use crate::metrics::{CheckMethod, Step};
use crate::model::{ExtensionSet, ResourcePath};
use crate::registry::CompiledExtension;

/// The checks of results that apply to one write. There is at least one.
pub(in crate::gateway) struct ResultChecks<'a> {
    cx: &'a RequestContext<'a>,
    first: &'a CompiledExtension,
    all: ExtensionSet,
    /// This is known once the write has been read, which is before any check runs.
    write: Option<WriteFacts>,
}

pub(in crate::gateway) struct WriteFacts {
    pub sent: Sent,
    /// This caller sees the resource as it was before the write. There is none for a new resource.
    pub earlier_reader: Option<Caller>,
    /// Fedora has said that the client may write.
    pub is_authorised: bool,
    /// Whoever runs the checks will ask Fedora about that before a refusal goes out.
    pub is_asked_later: bool,
    pub expected_kind: ExpectedKind,
}

impl<'a> ResultChecks<'a> {
    pub fn new(cx: &'a RequestContext<'a>, all: ExtensionSet) -> Option<Self> {
        let first = cx.snapshot.get_all(&all).next()?;
        Some(Self {
            cx,
            first,
            all,
            write: None,
        })
    }

    pub fn of_write(self, write: WriteFacts) -> Self {
        Self {
            write: Some(write),
            ..self
        }
    }

    /// Returns the check that an error of the gateway's is reported under.
    pub fn first(&self) -> &'a CompiledExtension {
        self.first
    }

    pub fn names(&self) -> Vec<&'a str> {
        (self.cx.snapshot.get_all(&self.all))
            .map(|check| check.definition.name.as_str())
            .collect()
    }

    pub(super) fn check_selection(&self) -> CheckSelection {
        check_selection(self.cx, self.all.clone())
    }

    /// Reads a resource in the `reader`'s transaction. Returns `None` if there is no such resource.
    pub async fn read_back(
        &self,
        reader: &Caller,
        path: &ResourcePath,
        state_token: Option<&HeaderValue>,
    ) -> Result<Option<Vec<PredictedState>>, Problem> {
        let check_selection = self.check_selection();
        let kind = (self.write.as_ref()).map_or(ExpectedKind::Unknown, |write| write.expected_kind);
        let reading = self.cx.components.predictor.read_back(
            reader,
            path,
            kind,
            state_token,
            &check_selection,
        );
        self.cx
            .timeline
            .time(Step::Named("read back"), reading)
            .await
    }

    /// Shows each check each of the possible results that it binds to.
    pub async fn run(
        &self,
        results: &[PredictedState],
        chain: &mut Chain<'a>,
        request: &mut CurrentRequest<'a>,
    ) -> Result<(), Halt> {
        let due = (self.cx.binder)
            .that_may_bind(&request.caller(), results, &self.all)
            .await;
        for id in due.iter() {
            let check = &self.cx.snapshot[id];
            match (
                self.run_one(check, results, chain, request).await,
                &self.write,
            ) {
                (Err(halt), Some(write)) if check.policy.only_records => {
                    unenforced::record(self.cx, check, halt, request, write.is_authorised).await?;
                }
                (Err(halt), Some(write)) => {
                    return Err(self.for_writer(check, halt, write, request).await?);
                }
                (verdict, _) => verdict?,
            }
        }
        Ok(())
    }

    /// Lets a write pass that cannot be checked, if no check is enforced.
    pub async fn excuse(&self, problem: Problem, request: &CurrentRequest<'_>) -> Result<(), Halt> {
        if !(self.all.iter()).all(|id| self.cx.snapshot[id].policy.only_records) {
            return Err(problem.into());
        }
        // Fedora will say the same, so this is no refusal of the check's.
        if is_absence(&problem) || problem.status() == StatusCode::PRECONDITION_FAILED {
            return Ok(());
        }
        unenforced::record(self.cx, self.first, problem.into(), request, false).await
    }

    async fn run_one(
        &self,
        check: &'a CompiledExtension,
        results: &[PredictedState],
        chain: &mut Chain<'a>,
        request: &mut CurrentRequest<'a>,
    ) -> Result<(), Halt> {
        let caller = request.caller();
        for result in results {
            if self.cx.binder.binds_on(&caller, result, check.id).await? {
                let mut message = message_about(result, check, request);
                if let Some((shown, write)) = message.result.as_mut().zip(self.write.as_ref()) {
                    shown.write = Some(self.write_of(result, check, write));
                }
                chain.run_check(check, message, request).await?;
            }
        }
        Ok(())
    }

    fn write_of(
        &self,
        result: &PredictedState,
        check: &CompiledExtension,
        write: &WriteFacts,
    ) -> WriteOfResult {
        let before = |reader: &Caller| Before {
            predictor: self.cx.components.predictor.clone(),
            reader: reader.clone(),
            path: result.path.clone(),
            expected_kind: write.expected_kind,
            check_selection: CheckSelection {
                always_reads: true,
                ..check_selection(self.cx, [check.id].into_iter().collect())
            },
        };
        WriteOfResult {
            sent: write.sent,
            before: write
                .earlier_reader
                .as_ref()
                .filter(|_| check.needs.stored_state)
                .map(before),
        }
    }

    /// Returns the refusal as the client gets it. One that may tell of the stored resource is only
    /// for a client who may write there.
    async fn for_writer(
        &self,
        check: &CompiledExtension,
        mut halt: Halt,
        write: &WriteFacts,
        request: &CurrentRequest<'_>,
    ) -> Result<Halt, Problem> {
        let components = self.cx.components;
        let may_tell = check.needs.stored_state && write.earlier_reader.is_some();
        if let Some(path) = self
            .cx
            .repository_path()
            .filter(|_| may_tell && !write.is_authorised && !write.is_asked_later)
            && let Some(denial) = components
                .repository
                .write_denial(&request.caller(), path)
                .await?
        {
            return Ok(Halt::by_repository(denial));
        }
        if let Halt::Response(refusal) = &mut halt
            && refusal.status().is_client_error()
            && check.constraints.is_some()
        {
            let link = components
                .uris
                .constraints_link(self.cx.caller, &check.name);
            refusal.headers_mut().append(header::LINK, link);
        }
        Ok(halt)
    }
}

pub(in crate::gateway) fn check_selection(
    cx: &RequestContext<'_>,
    checks: ExtensionSet,
) -> CheckSelection {
    let subsets = &cx.snapshot.subsets;
    let readers = checks
        .clone()
        .intersection(&subsets.result_checks)
        .intersection(&subsets.sent_body);
    CheckSelection {
        bindings: cx.snapshot.bindings.clone(),
        checks,
        readers,
        always_reads: false,
    }
}

fn message_about(
    result: &PredictedState,
    check: &CompiledExtension,
    request: &CurrentRequest<'_>,
) -> Message {
    let mut headers = request.headers().clone();
    headers::remove_content_headers(&mut headers);
    headers.remove(header::EXPECT);
    // The refusal is then for the operator, in whatever form the check finds best.
    if check.policy.only_records {
        headers.remove(header::ACCEPT);
    }
    message_with(headers, result, check)
}

/// Makes the message that shows a check a result, with these other headers.
pub(in crate::gateway) fn message_with(
    mut headers: HeaderMap,
    result: &PredictedState,
    check: &CompiledExtension,
) -> Message {
    headers.insert(
        header::CONTENT_TYPE,
        HeaderValue::from_static("text/turtle"),
    );
    headers.insert(header::CONTENT_LOCATION, headers::value(result.iri.clone()));
    let body = if check.sends_body {
        result.turtle.clone().into_body()
    } else {
        Body::default()
    };
    let checked = CheckedResult {
        iri: result.iri.clone(),
        path: result.path.clone(),
        turtle: result.turtle.clone(),
        write: None,
    };
    Message {
        result: Some(Box::new(checked)),
        ..Message::new(headers, body)
    }
}

pub(super) fn is_absence(problem: &Problem) -> bool {
    matches!(problem.status().as_u16(), 404 | 410)
}

/// Counts a write that can be neither predicted nor tried, and adds the `help` to the reason.
pub(in crate::gateway) fn refuse_as_not_plain(
    cx: &RequestContext<'_>,
    problem: Problem,
    help: &str,
) -> Problem {
    if is_absence(&problem) {
        return problem;
    }
    cx.components.metrics.count_check(CheckMethod::Impossible);
    problem.with_hint(help)
}
