//! The state tree, the part of it that a consumer asks for, and the patch from one to the next.

use std::{collections::BTreeMap, sync::Arc};

use forrst_core::RawJson;
use serde::Serialize;

/// The names are ours, and need no escaping in a path.
pub(super) type Members = BTreeMap<&'static str, RawJson>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Node {
    pub(super) kind: Kind,
    pub(super) properties: Members,
    /// By id. As their order is that of the ids, a patch never has to move one.
    pub(super) children: BTreeMap<String, Arc<Node>>,
    pub(super) affordances: Arc<[Affordance]>,
    pub(super) meta: Members,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Root,
    Collection,
    Status,
}

#[derive(Debug, Default, PartialEq, Eq, Serialize)]
pub(super) struct Affordance {
    pub(super) action: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) params: Option<RawJson>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) dangerous: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) estimate: Option<Estimate>,
}

#[derive(Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Estimate {
    Async,
}

/// How many levels below a node are shown whole. The next level is shown as stubs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Depth(pub(super) u64);

impl Depth {
    pub(super) const UNLIMITED: Self = Self(u64::MAX);
}

/// A node as it is sent.
#[derive(Clone, Serialize)]
pub(super) struct View<'a> {
    id: &'a str,
    #[serde(rename = "type")]
    kind: Kind,
    /// Sent even if empty, as is `meta`: a consumer cannot add a member to what is not there.
    #[serde(skip_serializing_if = "Option::is_none")]
    properties: Option<&'a Members>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    children: Vec<View<'a>>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    affordances: &'a [Affordance],
    meta: &'a Members,
}

pub(super) fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}

impl Node {
    pub(super) fn new(kind: Kind) -> Self {
        let (properties, children, meta) = Default::default();
        Self { kind, properties, children, affordances: Arc::new([]), meta }
    }

    /// What is at `path` under this root, cut at `depth`.
    pub(super) fn select(&self, path: &str, depth: Depth) -> Option<View<'_>> {
        let (id, node) = segments(path).try_fold(("root", self), |(_, node), segment| {
            node.children.get_key_value(segment).map(|(id, child)| (id.as_str(), &**child))
        })?;
        Some(node.view(id, Some(depth)))
    }

    /// A stub, if there is no depth left.
    fn view<'a>(&'a self, id: &'a str, depth: Option<Depth>) -> View<'a> {
        let (kind, meta) = (self.kind, &self.meta);
        let Some(Depth(depth)) = depth else {
            return View { id, kind, properties: None, children: vec![], affordances: &[], meta };
        };
        let below = depth.checked_sub(1).map(Depth);
        let children = self.children.iter().map(|(id, child)| child.view(id, below)).collect();
        let (properties, affordances) = (Some(&self.properties), &*self.affordances);
        View { id, kind, properties, children, affordances, meta }
    }
}

#[derive(Serialize)]
#[serde(tag = "op", rename_all = "snake_case")]
pub(super) enum Op<'a> {
    Add {
        path: String,
        value: Part<'a>,
        /// The place of a child among its siblings.
        #[serde(skip_serializing_if = "Option::is_none")]
        index: Option<usize>,
    },
    Remove {
        path: String,
    },
    Replace {
        path: String,
        value: Part<'a>,
    },
}

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Part<'a> {
    Node(View<'a>),
    Member(&'a RawJson),
    Affordances(&'a [Affordance]),
}

/// What turns `old` into `new`, which are the same selection of two trees. A node keeps its kind.
pub(super) fn diff<'a>(old: &View<'a>, new: &View<'a>) -> Vec<Op<'a>> {
    let mut ops = Vec::new();
    diff_at("", old, new, &mut ops);
    ops
}

fn diff_at<'a>(path: &str, old: &View<'a>, new: &View<'a>, ops: &mut Vec<Op<'a>>) {
    let properties = old.properties.zip(new.properties).map(|both| ("properties", both));
    for (field, (old, new)) in properties.into_iter().chain([("meta", (old.meta, new.meta))]) {
        for name in old.keys().chain(new.keys().filter(|name| !old.contains_key(*name))) {
            let path = || format!("{path}/{field}/{name}");
            ops.extend(change(path, old.get(name), new.get(name), Part::Member));
        }
    }
    let offered = |view: &View<'a>| Some(view.affordances).filter(|all| !all.is_empty());
    let field = || format!("{path}/affordances");
    ops.extend(change(field, offered(old), offered(new), Part::Affordances));

    let place = |parent: &View<'_>, id| parent.children.binary_search_by(|it| it.id.cmp(id)).ok();
    let gone = old.children.iter().filter(|child| place(new, child.id).is_none());
    ops.extend(gone.map(|child| Op::Remove { path: format!("{path}/{}", child.id) }));
    for (index, child) in new.children.iter().enumerate() {
        let path = format!("{path}/{}", child.id);
        match place(old, child.id) {
            Some(before) => diff_at(&path, &old.children[before], child, ops),
            None => {
                ops.push(Op::Add { path, value: Part::Node(child.clone()), index: Some(index) })
            }
        }
    }
}

fn change<'a, T: PartialEq>(
    path: impl FnOnce() -> String,
    old: Option<T>,
    new: Option<T>,
    part: fn(T) -> Part<'a>,
) -> Option<Op<'a>> {
    (old != new).then(|| match (old, new) {
        (_, None) => Op::Remove { path: path() },
        (None, Some(new)) => Op::Add { path: path(), value: part(new), index: None },
        (Some(_), Some(new)) => Op::Replace { path: path(), value: part(new) },
    })
}

#[cfg(test)]
mod tests {
    use proptest::{collection::btree_map, prelude::*, sample::select, test_runner::RngSeed};
    use serde_json::{Value, json};

    use super::*;

    fn members() -> impl Strategy<Value = Members> {
        let value = select(vec![json!(null), json!(1), json!({"a": "b"})]).prop_map(RawJson::from);
        btree_map(select(&["x", "y"][..]), value, 0..3)
    }

    fn node(levels: u32) -> BoxedStrategy<Node> {
        let children = match levels.checked_sub(1) {
            Some(below) => btree_map("[a-d]", node(below).prop_map(Arc::new), 0..4).boxed(),
            None => Just(BTreeMap::new()).boxed(),
        };
        let offer = |action| Affordance { action, ..Affordance::default() };
        let affordances = prop::collection::vec("[pq]".prop_map(offer), 0..3).prop_map(Arc::from);
        (members(), children, affordances, members())
            .prop_map(|(properties, children, affordances, meta)| Node {
                kind: Kind::Status,
                properties,
                children,
                affordances,
                meta,
            })
            .boxed()
    }

    /// A strict consumer: it adds only what is missing, and changes only what is there.
    fn apply(node: &mut Value, path: &[&str], op: &Value) {
        let set = |object: &mut Value, name: &str| {
            let object = object.as_object_mut().unwrap();
            let before = match op["op"] == "remove" {
                true => object.remove(name),
                false => object.insert(name.into(), op.get("value").unwrap().clone()),
            };
            assert_eq!(before.is_none(), op["op"] == "add", "{op}");
        };
        let (id, rest) = match path {
            [field @ ("properties" | "meta"), name] => return set(&mut node[field], name),
            ["affordances"] => return set(node, "affordances"),
            _ => path.split_first().unwrap(),
        };
        let node = node.as_object_mut().unwrap();
        let children = node.entry("children").or_insert(json!([])).as_array_mut().unwrap();
        match (children.iter().position(|child| child["id"] == *id), rest, op["op"].as_str()) {
            (None, [], Some("add")) => {
                children.insert(op["index"].as_u64().unwrap() as usize, op["value"].clone());
            }
            (Some(place), [], Some("remove")) => drop(children.remove(place)),
            (place, ..) => apply(&mut children[place.unwrap()], rest, op),
        }
        if children.is_empty() {
            node.remove("children");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(8),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn applying_the_patch_gives_the_new_tree(old in node(3), new in node(3), depth in 0..4u64) {
            let [old, new] = [&old, &new].map(|tree| tree.select("/", Depth(depth)).unwrap());
            let mut mirror = json!(old);
            for op in json!(diff(&old, &new)).as_array().unwrap() {
                let path: Vec<&str> = segments(op["path"].as_str().unwrap()).collect();
                apply(&mut mirror, &path, op);
            }
            prop_assert_eq!(mirror, json!(new));
            prop_assert!(diff(&new, &new).is_empty());
        }
    }
}
