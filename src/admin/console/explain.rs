//! A form for a request, and its explanation with a picture of its way.

use http::StatusCode;

use super::diagram::{Diagram, Node};
use super::show;
use crate::admin::{Admin, Form};
use crate::http::{Problem, Response};
use crate::pipeline::explain::Explanation;

#[derive(askama::Template)]
#[template(path = "admin/console/explain.html")]
struct Page<'a> {
    question: Form,
    root: &'a str,
    answer: Option<Result<Explanation, Problem>>,
}

impl Admin {
    pub(super) async fn explain_page(&self, question: Form) -> Result<Response, Problem> {
        let answer = if question.get("path").is_empty() { None } else { Some(self.explain(&question).await) };
        let status = answer.as_ref().and_then(|answer| answer.as_ref().err()).map_or(StatusCode::OK, Problem::status);
        show(status, &Page { question, root: &self.config.repository.path.0, answer })
    }
}

fn draw(explanation: &Explanation) -> Diagram {
    let mut diagram = Diagram::new("The request's way", 22);
    let node = |row, kind, label: &str, note: String| Node { label: label.into(), note, kind, row, ..Node::default() };
    let mut last =
        diagram.add(node(0, "class", "client", format!("{}, {} request", explanation.method, explanation.class)));
    let interceptors =
        explanation.order.iter().filter_map(|name| explanation.extensions.iter().find(|account| account.name == *name));
    let steps = interceptors.map(|account| {
        let is_down = !account.instances.is_empty() && account.instances.iter().all(|instance| !instance.is_up);
        (if is_down { "down" } else { "extension" }, account.name.as_str(), account.stages.join(", "))
    });
    let origin = explanation.origin.split([',', ':']).next().unwrap_or_default();
    let mut row = 0;
    for (kind, label, note) in steps.chain([("service", origin, "origin".to_owned())]) {
        row += 1;
        let next = diagram.add(node(row, kind, label, note));
        diagram.join(std::mem::replace(&mut last, next), next);
    }
    for listener in &explanation.listeners {
        let queue = diagram.place(Node { column: 1, ..node(row, "up", listener, "gets a copy, by its queue".into()) });
        diagram.join(last, queue);
    }
    diagram
}
