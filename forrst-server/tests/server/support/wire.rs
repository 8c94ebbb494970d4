//! Requests and responses as plain JSON, so that the tests judge what is on the wire.

use forrst_server::{Caller, Service, forrst_core::Request};
use serde_json::{Value, json};

pub(crate) fn request(function: &str, arguments: Value) -> Draft {
    Draft(json!({
        "protocol": {"name": "forrst", "version": "0.1.0"},
        "id": "r1",
        "call": {"function": function, "arguments": arguments},
        "extensions": [],
    }))
}

#[derive(Clone)]
pub(crate) struct Draft(pub(crate) Value);

impl Draft {
    /// Declares `urn:forrst:ext:NAME`.
    pub(crate) fn with(mut self, name: &str, options: Value) -> Self {
        let extension = json!({"urn": format!("urn:forrst:ext:{name}"), "options": options});
        self.0["extensions"].as_array_mut().unwrap().push(extension);
        self
    }

    pub(crate) fn preferring_async(self) -> Self {
        self.with("async", json!({"preferred": true}))
    }

    pub(crate) async fn send(&self, service: &Service) -> Reply {
        self.send_as(service, None).await
    }

    pub(crate) async fn send_as(&self, service: &Service, caller: Option<Caller>) -> Reply {
        let request = Request::parse(self.0.to_string().as_bytes()).unwrap();
        let response = match caller {
            Some(caller) => service.handle_as(caller, request).await,
            None => service.handle(request).await,
        };
        Reply(serde_json::to_value(response).unwrap())
    }
}

#[derive(Debug)]
pub(crate) struct Reply(pub(crate) Value);

impl Reply {
    #[track_caller]
    pub(crate) fn result(&self) -> &Value {
        assert!(self.0.get("errors").is_none(), "{}", self.0);
        &self.0["result"]
    }

    /// The code and the pointer (or "") of the first error.
    #[track_caller]
    pub(crate) fn fault(&self) -> (&str, &str) {
        let error = &self.0["errors"][0];
        assert!(error.is_object() && self.0["result"].is_null(), "{}", self.0);
        (error["code"].as_str().unwrap(), error["source"]["pointer"].as_str().unwrap_or_default())
    }

    /// The data of the extension with that name, or null.
    pub(crate) fn data(&self, name: &str) -> &Value {
        let mut all = self.0["extensions"].as_array().into_iter().flatten();
        let found = all.find(|it| it["urn"].as_str().unwrap().ends_with(&format!(":ext:{name}")));
        found.map_or(&Value::Null, |extension| &extension["data"])
    }

    #[track_caller]
    pub(crate) fn operation_id(&self) -> forrst_server::OperationId {
        self.data("async")["operation_id"].as_str().unwrap_or_else(|| panic!("{}", self.0)).into()
    }
}
