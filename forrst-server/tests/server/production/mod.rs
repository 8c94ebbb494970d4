//! Finding, explaining and steering operations, and handing over their results.

mod artifacts;
mod bulk;
mod counts;
mod inspect;
mod routes;
mod table;

use forrst_server::Caller;
use reqwest::{Method, RequestBuilder};

use crate::support::flows::*;

/// A listener, and requests to its plain routes.
struct Site(String);

impl Site {
    async fn of(service: &Service) -> Self {
        let server = service.bind("127.0.0.1:0").await.unwrap();
        let url = server.url();
        tokio::spawn(server.run_until(std::future::pending()));
        Self(url)
    }

    fn request(&self, method: Method, id: &OperationId, rest: &str) -> RequestBuilder {
        reqwest::Client::builder()
            .no_proxy()
            .build()
            .unwrap()
            .request(method, format!("{}/operations/{id}{rest}", self.0))
    }

    fn get(&self, id: &OperationId, rest: &str) -> RequestBuilder {
        self.request(Method::GET, id, rest)
    }
}

/// Takes a bearer token `TENANT/ID`, where the ids `admin` and `operator` have those roles.
fn with_tokens(node: Builder) -> Builder {
    node.authenticate(async |head| {
        let token = head
            .headers
            .get("authorization")
            .and_then(|it| it.to_str().ok()?.strip_prefix("Bearer "));
        token
            .filter(|it| it.contains('/'))
            .map(caller)
            .ok_or_else(|| Error::new("UNAUTHORIZED", "who?"))
    })
}

fn caller(token: &str) -> Caller {
    let (tenant, id) = token.split_once('/').unwrap();
    Caller::new(id).with_tenant(tenant).with_admin(id == "admin").with_operator(id == "operator")
}

async fn body(response: reqwest::Response) -> Value {
    serde_json::from_slice(&response.bytes().await.unwrap()).unwrap()
}
