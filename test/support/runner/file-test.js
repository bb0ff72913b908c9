// What a test file gets for `import t from 'tap'`. It is evaluated anew for each file.
import { running } from './running.js'

export default running[0]
