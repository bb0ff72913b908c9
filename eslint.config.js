import js from '@eslint/js'
import { defineConfig, globalIgnores } from 'eslint/config'
import tseslint from 'typescript-eslint'

/** Selects a call of one of tap's assertions, such as `t.same(…)`. */
const assertion = (names) =>
  `CallExpression[callee.object.name=/^(t|test)$/][callee.property.name=/^(${names})$/]`
const PATTERN = `${assertion('hasStrict|match|matchStrict')} > :nth-child(2)`
const VALUE = 'Literal[raw!=/^\\u002f/], TemplateLiteral, UnaryExpression'
const LIST_OF_VALUES = `ArrayExpression:not(:has(> :not(${VALUE})))`
const ANY_ERROR = [
  '[arguments.length=1]',
  // tap takes a string in the second place for the assertion's name.
  '[arguments.1.value=type(string)]',
  "[arguments.1.type='TemplateLiteral']",
  '[arguments.1.name=/^(Error|undefined)$/]',
  '[arguments.1.properties.length=0]',
]

const WEAK_ASSERTIONS = [
  {
    selector: assertion('same|has'),
    message: "This takes '1' for 1. Use t.strictSame or t.hasStrict.",
  },
  {
    selector: `${assertion('rejects|throws')}:matches(${ANY_ERROR.join(', ')})`,
    message: 'This takes any error. Give the expected one, as an object or a regular expression.',
  },
  {
    selector: `${PATTERN}${LIST_OF_VALUES}, ${PATTERN} ${LIST_OF_VALUES}:matches(Property > *, ArrayExpression > *, TSAsExpression > *)`,
    message:
      'In a pattern, a list takes any list that starts so. Use t.strictSame, or exactly([…]) of test/support/exactly.ts in t.match.',
  },
]

export default defineConfig(
  globalIgnores(['**/dist/', '**/.tap/', '**/.data/']),
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    // Tests carry no type annotations, so the rules that need types are for the source.
    files: ['lib/**/*.{ts,tsx}', 'example/**/*.ts'],
    ignores: ['**/*.test.ts'],
    extends: [tseslint.configs.recommendedTypeCheckedOnly],
    languageOptions: {
      parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      // Fastify tells a hook that takes no callback by its `async`, whether or not it awaits.
      '@typescript-eslint/require-await': 'off',
      // An assertion that MikroORM 6's types do not need may be needed by those of 7.
      '@typescript-eslint/no-unnecessary-type-assertion': 'off',
      // MikroORM's kinds of property are compared by their documented values, such as 'm:1'.
      '@typescript-eslint/no-unsafe-enum-comparison': 'off',
      // Our interfaces declare closures in method syntax, and these have no `this` to lose.
      '@typescript-eslint/unbound-method': 'off',
      // The host's ids and values have no known type, and `String()` is how they become text.
      '@typescript-eslint/no-base-to-string': 'off',
      // Passing on what was caught is not inventing a reason.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  {
    rules: {
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
      // Users augment empty interfaces to type their own user and context.
      '@typescript-eslint/no-empty-object-type': ['error', { allowInterfaces: 'always' }],
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/orm/**', 'lib/console/browser/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        ...[
          'CallExpression[callee.name="wrap"][arguments.length=2]',
          'MemberExpression[property.name=/^(get(UnitOfWork|Context|EntityFactory|Comparator|Snapshot)|takeSnapshot|__(?!esModule).*)$/]',
        ].map((selector) => ({ selector, message: "Use MikroORM's internals only in lib/orm/." })),
      ],
    },
  },
  {
    // Tests read JSON of any shape and make wrong calls on purpose.
    files: ['test/**', '**/*.test.ts'],
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      'no-restricted-syntax': ['error', ...WEAK_ASSERTIONS],
    },
  },
)
