import type { components, paths } from "./api";

type Company = components["schemas"]["Company"];
type Put = paths["/api/company/{name}"]["put"];
type Search = paths["/api/companies/search"]["get"];

async function ask<Answer>(method: string, url: URL, body?: unknown): Promise<Answer> {
  const headers = { Authorization: "demo", "Content-Type": "application/json" };
  const response = await fetch(url, { method, headers, body: JSON.stringify(body) });
  if (!response.ok) {
    const problem: components["schemas"]["Problem"] = await response.json();
    throw new Error(`${problem.status.toFixed()} ${problem.detail ?? problem.title}`);
  }
  return response.json();
}

function put(base: string, company: Put["requestBody"]["content"]["application/json"]) {
  const url = new URL(`/api/company/${encodeURIComponent(company.name)}`, base);
  return ask<Put["responses"][200]["content"]["application/json"]>("PUT", url, company);
}

function search(base: string, query: NonNullable<Search["parameters"]["query"]>) {
  const url = new URL("/api/companies/search", base);
  if (query.country !== undefined) {
    url.searchParams.set("country", query.country);
  }
  return ask<Search["responses"][200]["content"]["application/json"]>("GET", url);
}

// What is always sent needs no check, and what may be left out does.
function describe(company: Company): string {
  const employees = company.employees?.map((person) => person.name.toUpperCase()) ?? [];
  return [company.name.toUpperCase(), company.country.toUpperCase(), ...employees].join(" ");
}

export async function run(base: string): Promise<void> {
  await put(base, { name: "Initech", country: "Norway", employees: [{ name: "Employee 3" }] });
  const found = await search(base, { country: "norway" });
  console.log(found.map(describe).join("; "));
  // @ts-expect-error A company must have a name.
  await put(base, { country: "Norway" }).catch((error: Error) => console.log(error.message));
}
