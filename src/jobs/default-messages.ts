import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Untyped } from '../base/types.js'

type SchemaIssue = StandardSchemaV1.Issue & Record<string, Untyped>
type IsDefault = (issue: SchemaIssue) => boolean

const MARK = '\0'

/** For each schema library, how to tell a message that it made up from one that the schema's author wrote. */
const TESTS: Record<string, (schema: Untyped, input: unknown) => IsDefault | Promise<IsDefault>> = {
  // Zod's issues do not tell. But a message that is given to one parse replaces all except the author's.
  async zod(schema, input) {
    const errorMap = (): object => ({ message: MARK })
    const { error } = await schema.safeParseAsync(input, { error: errorMap, errorMap })
    const written = new Set(error?.issues.map(({ message }: SchemaIssue) => message))
    return ({ message }) => !written.has(message)
  },
  // Valibot's own messages end with the value that it has received.
  valibot: () => (issue) => issue.message.endsWith(`eceived ${issue.received}`),
  // In ArkType an author configures a `message`, or gives one to `reject`, whose issue then has no `predicate`.
  arktype: () => (issue) => !issue.meta?.message && (issue.code !== 'predicate' || Boolean(issue.predicate)),
}

/** Resolves to a test of whether an issue's message is the library's own, which is English and meant for developers. */
export async function defaultMessageTest(schema: StandardSchemaV1, input: unknown): Promise<IsDefault> {
  return (await TESTS[schema['~standard'].vendor]?.(schema, input)) ?? (() => false)
}

/** Whether an issue comes from a function of the author's: Zod's `refine`, Valibot's `check` or ArkType's `narrow`. */
export function isRefinement({ code, type, meta }: SchemaIssue): boolean {
  return code === 'custom' || type === 'check' || (code === 'predicate' && !meta?.keyword)
}
