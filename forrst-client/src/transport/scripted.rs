//! A transport without sockets, for tests on paused time.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use forrst_core::{Request, Response};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::Instant;

use super::{Answer, Fault, Plain, Transport};
use crate::{Client, Error, client::Settings};

/// Gives its answers in turn, and is unreachable after the last.
#[derive(Debug, Clone)]
pub(crate) struct Scripted {
    began: Instant,
    answers: Arc<Mutex<VecDeque<Answer>>>,
    requests: Arc<Mutex<Vec<(Duration, Request)>>>,
}

impl Scripted {
    pub(crate) fn client(answers: impl IntoIterator<Item = Answer>) -> (Client, Self) {
        let answers = Arc::new(Mutex::new(answers.into_iter().collect()));
        let script = Self { began: Instant::now(), answers, requests: Arc::default() };
        (Client::over(script.clone(), Settings::default()), script)
    }

    /// When each request came, in milliseconds.
    pub(crate) fn times(&self) -> Vec<u128> {
        self.requests.lock().iter().map(|(time, _)| time.as_millis()).collect()
    }

    pub(crate) fn request(&self, index: usize) -> Request {
        self.requests.lock()[index].1.clone()
    }
}

pub(crate) fn answer(mut members: Value) -> Answer {
    members["protocol"] = "forrst/0.1".into();
    Answer { response: Response::parse(members.to_string().as_bytes()).unwrap(), retry_after: None }
}

impl Transport for Scripted {
    fn plain(&self) -> Result<Plain<'_>, Error> {
        Err(Error::invalid("a script has no plain routes"))
    }

    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Answer, Fault>> {
        self.requests.lock().push((self.began.elapsed(), request.clone()));
        let down = || Error::Unreachable { url: String::new(), source: "refused".into() }.into();
        Box::pin(std::future::ready(self.answers.lock().pop_front().ok_or_else(down)))
    }
}
